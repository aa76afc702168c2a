//! The route for what the devices have counted.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, Query};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use takt_model::FrameCounters;
use takt_service::Problem;
use utoipa::IntoParams;

use super::request::Shared;
use crate::api::terms::{InDomain, apart, is_large};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Selection {
    /// Leave out the streams of which no frame was demoted or dropped.
    #[serde(default)]
    excess: bool,
}

/// What has become of each stream's frames, as last read from the devices. It asks no device.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/counters", params(InDomain, Selection),
    responses((status = 200, description = "By the names of the streams", body = BTreeMap<String, FrameCounters>)),
)]
pub(super) async fn get_counters(
    domains: Shared,
    Path(name): Path<String>,
    Query(Selection { excess }): Query<Selection>,
) -> Result<Response, Problem> {
    let domain = domains.get(&name)?;
    let snapshot = domain.snapshot()?;
    Ok(apart(is_large(&snapshot), move || {
        let mut totals: BTreeMap<String, FrameCounters> =
            domain.rollout.tally.select(|total| !excess || total.demoted > 0 || total.dropped > 0);
        totals.retain(|name, _| snapshot.streams.contains_key(name));
        Json(totals).into_response()
    })
    .await?)
}
