use std::sync::Arc;

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use takt_model::Stream;
use takt_service::{Api, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::flow_info;
use crate::ledger::{FlowReport, PhaseReport, StaticReport, UnmatchedReport};
use crate::shared::Shared;

pub(crate) fn routes(shared: Arc<Shared>) -> Api {
    OpenApiRouter::new()
        .routes(routes!(list_flows))
        .routes(routes!(get_phase))
        .routes(routes!(list_unmatched))
        .routes(routes!(list_requested_streams))
        .routes(routes!(list_static_flows))
        .routes(routes!(export_flow_info, import_flow_info))
        .with_state(shared)
        .into()
}

/// The discovered and the imported flows, each with its stream and the CNC's answer.
#[utoipa::path(get, path = "/v1/flows", responses((status = 200, description = "The flows", body = [FlowReport])))]
async fn list_flows(State(shared): State<Arc<Shared>>) -> Json<Vec<FlowReport>> {
    Json(shared.ledger().flow_reports())
}

/// Whether every switch and every Takt endpoint has confirmed its streams.
#[utoipa::path(get, path = "/v1/phase", responses((status = 200, description = "The phase", body = PhaseReport)))]
async fn get_phase(State(shared): State<Arc<Shared>>) -> Json<PhaseReport> {
    Json(shared.ledger().phase())
}

/// The writers and readers of one topic that do not match, and the subscriptions that are not accepted.
#[utoipa::path(
    get, path = "/v1/unmatched",
    responses((status = 200, description = "The pairs, each with its reason", body = [UnmatchedReport])),
)]
async fn list_unmatched(State(shared): State<Arc<Shared>>) -> Json<Vec<UnmatchedReport>> {
    Json(shared.ledger().unmatched_reports())
}

/// What the CUC asks of the CNC, admitted or not.
#[utoipa::path(
    get, path = "/v1/requested-streams",
    responses((status = 200, description = "The streams", body = [Stream])),
)]
async fn list_requested_streams(State(shared): State<Arc<Shared>>) -> Json<Vec<Stream>> {
    Json(shared.ledger().requested_streams())
}

/// The streams of the static flows file, each with the CNC's answer.
#[utoipa::path(
    get, path = "/v1/static-flows",
    responses((status = 200, description = "The static flows", body = [StaticReport])),
)]
async fn list_static_flows(State(shared): State<Arc<Shared>>) -> Json<Vec<StaticReport>> {
    Json(shared.ledger().static_reports())
}

/// The flows as FlowInfo.xml.
#[utoipa::path(
    get, path = "/v1/flow-info",
    responses((status = 200, description = "FlowInfo.xml", body = String, content_type = "application/xml")),
)]
async fn export_flow_info(State(shared): State<Arc<Shared>>) -> Result<impl IntoResponse, Problem> {
    let reports = shared.ledger().flow_reports();
    let xml = flow_info::export(&reports)
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, "application/xml")], xml))
}

/// Replaces the imported flows with those of a FlowInfo.xml.
#[utoipa::path(
    put, path = "/v1/flow-info",
    request_body(content = String, content_type = "application/xml"),
    responses(
        (status = 204, description = "Imported; /v1/flows has the CNC's answers"),
        (status = 400, description = "Refused, and nothing has changed", body = Problem),
    ),
)]
async fn import_flow_info(State(shared): State<Arc<Shared>>, body: Bytes) -> Result<StatusCode, Problem> {
    let flows = flow_info::parse(&body)?;
    shared.change(|ledger| ledger.import(flows));
    Ok(StatusCode::NO_CONTENT)
}
