//! The routes about a domain's devices.

use axum::Json;
use axum::extract::Path;
use takt_device::ReadBack;
use takt_model::DeviceStatus;
use takt_service::Problem;

use super::request::Shared;
use crate::api::terms::InDomain;
use crate::rollout::{RolloutReport, Topology};

/// Whether each bridge, and each station with an agent, runs the current plan.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/devices", params(InDomain),
    responses((status = 200, description = "The devices", body = [DeviceStatus])),
)]
pub(super) async fn get_devices(
    domains: Shared,
    Path(name): Path<String>,
) -> Result<Json<Vec<DeviceStatus>>, Problem> {
    let domain = domains.get(&name)?;
    Ok(Json(domain.rollout.devices(&*domain.snapshot()?)))
}

/// Which revision is in force, and which devices hold up the stored one.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/rollout", params(InDomain),
    responses((status = 200, description = "The report", body = RolloutReport)),
)]
pub(super) async fn get_rollout(
    domains: Shared,
    Path(name): Path<String>,
) -> Result<Json<RolloutReport>, Problem> {
    let domain = domains.get(&name)?;
    Ok(Json(domain.rollout.report(&*domain.snapshot()?)))
}

/// Reads the tables back from the devices.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/tables", params(InDomain),
    responses((status = 200, description = "Each device's `name`, with its `tables` or an `error`", body = [Object])),
)]
pub(super) async fn get_tables(
    domains: Shared,
    Path(name): Path<String>,
) -> Result<Json<Vec<ReadBack>>, Problem> {
    let domain = domains.get(&name)?;
    domain.snapshot()?;
    Ok(Json(domain.rollout.read_back().await))
}

/// What the devices report of their ports, a network drafted from that, and where the stored one differs.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/topology", params(InDomain),
    responses((status = 200, description = "The report", body = Topology)),
)]
pub(super) async fn get_topology(
    domains: Shared,
    Path(name): Path<String>,
) -> Result<Json<Topology>, Problem> {
    let domain = domains.get(&name)?;
    let snapshot = domain.snapshot().ok();
    Ok(Json(Topology::new(&domain.rollout.facts(), snapshot.as_ref().map(|snapshot| &*snapshot.network))))
}
