//! The route that cuts and mends the emulated cables.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::Deserialize;
use takt_agent::LocalAgent;
use takt_model::{PortName, Syntax};
use takt_service::{Api, Problem};
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CableState {
    /// False cuts the cable, and true mends it.
    up: bool,
}

pub(super) fn routes(agent: Arc<LocalAgent>) -> Api {
    OpenApiRouter::new().routes(routes!(set_cable)).with_state(agent).into()
}

/// Cuts or mends a cable of the emulated switches. Only `takt up` has this route.
#[utoipa::path(
    put, path = "/v1/emulation/cables/{port}",
    params(("port" = String, Path, description = "Either end of the cable, such as SW1:2")),
    request_body = CableState,
    responses((status = 204, description = "Done; the CNC learns of it from the switches")),
)]
async fn set_cable(
    State(agent): State<Arc<LocalAgent>>,
    port: Result<Path<PortName>, PathRejection>,
    body: Bytes,
) -> Result<StatusCode, Problem> {
    let Path(port) = port.map_err(|error| Problem::new(StatusCode::BAD_REQUEST, error.body_text()))?;
    let CableState { up } = takt_model::parse(&body, Syntax::Json)?;
    agent
        .set_cable(&port, up)
        .await
        .map_err(|error| Problem::new(StatusCode::NOT_FOUND, error.to_string()))?;
    tracing::info!(%port, "the emulated cable is {}", if up { "mended" } else { "cut" });
    Ok(StatusCode::NO_CONTENT)
}
