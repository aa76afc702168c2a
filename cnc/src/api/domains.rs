//! The routes about a whole domain.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use takt_model::{DeviceStatus, Network, Plan, Scenario};
use takt_service::Problem;
use takt_yang::ReadBack;

use super::{Shared, parse};
use crate::domain;
use crate::topology::Topology;

/// The names of the domains.
#[utoipa::path(get, path = "/v1/domains", operation_id = "list_domains", responses((status = 200, description = "The names", body = [String])))]
pub(super) async fn list(State(domains): Shared) -> Json<Vec<String>> {
    Json(domains.names())
}

/// The nodes and links.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/network", params(("domain" = String, Path)),
    responses(
        (status = 200, description = "The network", body = Network),
        (status = 404, description = "There is none yet", body = Problem),
    ),
)]
pub(super) async fn get_network(
    State(domains): Shared,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    Ok(Json(&*domains.get(&name)?.snapshot()?.network).into_response())
}

/// Sets the nodes and links. Streams whose schedules no longer hold are planned again.
#[utoipa::path(
    put, path = "/v1/domains/{domain}/network", params(("domain" = String, Path)), request_body = Network,
    responses(
        (status = 200, description = "Stored", body = Network),
        (status = 400, description = "The network is not sound", body = Problem),
        (status = 409, description = "An admitted stream would be lost", body = Problem),
    ),
)]
pub(super) async fn put_network(
    State(domains): Shared,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Response, Problem> {
    let network: Network = parse(body).await?;
    network.validate()?;
    let changed = domains
        .get_or_add(&name)?
        .change(|planner, options| domain::set_network(planner, network, options))
        .await?;
    Ok(Json(&*changed.snapshot.network).into_response())
}

/// The network with all streams, discovered ones included.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/scenario", params(("domain" = String, Path)),
    responses(
        (status = 200, description = "The scenario", body = Scenario),
        (status = 404, description = "There is no network yet", body = Problem),
    ),
)]
pub(super) async fn get_scenario(
    State(domains): Shared,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    Ok(Json(domains.get(&name)?.snapshot()?.scenario()).into_response())
}

/// Replaces the network and all streams. Those that do not fit are in the plan with their reasons.
#[utoipa::path(
    put, path = "/v1/domains/{domain}/scenario", params(("domain" = String, Path)), request_body = Scenario,
    responses(
        (status = 200, description = "Stored; the new plan", body = Plan),
        (status = 400, description = "The scenario is not sound", body = Problem),
    ),
)]
pub(super) async fn put_scenario(
    State(domains): Shared,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Response, Problem> {
    let scenario: Scenario = parse(body).await?;
    scenario.validate()?;
    let changed = domains
        .get_or_add(&name)?
        .change(|planner, options| domain::set_scenario(planner, scenario, options))
        .await?;
    Ok(Json(changed.snapshot.plan()).into_response())
}

/// The current plan.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/plan", params(("domain" = String, Path)),
    responses(
        (status = 200, description = "The plan", body = Plan),
        (status = 404, description = "There is no network yet", body = Problem),
    ),
)]
pub(super) async fn get_plan(State(domains): Shared, Path(name): Path<String>) -> Result<Response, Problem> {
    Ok(Json(domains.get(&name)?.snapshot()?.plan()).into_response())
}

/// Whether each bridge runs the current plan.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/devices", params(("domain" = String, Path)),
    responses(
        (status = 200, description = "The devices", body = [DeviceStatus]),
        (status = 404, description = "There is no network yet", body = Problem),
    ),
)]
pub(super) async fn get_devices(
    State(domains): Shared,
    Path(name): Path<String>,
) -> Result<Json<Vec<DeviceStatus>>, Problem> {
    let domain = domains.get(&name)?;
    Ok(Json(domain.rollout.devices(&*domain.snapshot()?)))
}

/// Reads the tables back from the devices.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/tables", params(("domain" = String, Path)),
    responses(
        (status = 200, description = "Each device's `name`, with its `tables` or an `error`", body = [Object]),
        (status = 404, description = "There is no network yet", body = Problem),
    ),
)]
pub(super) async fn get_tables(
    State(domains): Shared,
    Path(name): Path<String>,
) -> Result<Json<Vec<ReadBack>>, Problem> {
    let domain = domains.get(&name)?;
    domain.snapshot()?;
    Ok(Json(domain.rollout.read_back().await))
}

/// What the devices report of their ports, a network drafted from that, and where the stored one differs.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/topology", params(("domain" = String, Path)),
    responses(
        (status = 200, description = "The report", body = Topology),
        (status = 404, description = "The domain has neither a network nor an agent", body = Problem),
    ),
)]
pub(super) async fn get_topology(
    State(domains): Shared,
    Path(name): Path<String>,
) -> Result<Json<Topology>, Problem> {
    let domain = domains.get(&name)?;
    let snapshot = domain.snapshot().ok();
    Ok(Json(Topology::new(&domain.rollout.facts(), snapshot.as_ref().map(|snapshot| &*snapshot.network))))
}
