//! Tells of schedules before they take effect, so that talkers can change their offsets in time.

use std::sync::Arc;

use axum::extract::Path;
use axum::http::HeaderMap;
use axum::response::Response;
use axum::response::sse::Event;
use futures_util::stream;
use serde::Serialize;
use takt_model::{Nanos, PlannedStream, Stream};
use takt_service::Problem;

use super::events::{event, is_staying, respond};
use super::request::Shared;
use crate::api::terms::InDomain;
use crate::rollout::Commit;
use crate::snapshot::{Snapshot, differences};

#[derive(Serialize)]
struct Schedules<'a> {
    change_ns: Nanos,
    admit_ns: Nanos,
    /// Whether `streams` has all, and not only those that differ from the last event's.
    whole: bool,
    streams: Vec<Scheduled<'a>>,
    removed: Vec<&'a str>,
}

#[derive(Serialize)]
struct Scheduled<'a> {
    request: &'a Stream,
    entry: &'a PlannedStream,
}

/// A `schedules` event whenever the devices are told to commit: the times, and the streams that differ.
///
/// The first has all streams. With `Accept: text/event-stream` it stays open for five minutes.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/schedules", params(InDomain),
    responses((status = 200, description = "The events, with JSON for their data", content_type = "text/event-stream")),
)]
pub(super) async fn follow_schedules(
    domains: Shared,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let domain = domains.get(&name)?;
    let is_staying = is_staying(&headers);
    domain.snapshot()?;
    let start = (domain.rollout.commits.clone(), None::<Arc<Snapshot>>);
    let events = stream::unfold(start, move |(mut commits, told)| async move {
        loop {
            let is_told = |commit: &Commit| told.as_ref().is_some_and(|told| Arc::ptr_eq(told, &commit.0));
            let latest = commits.borrow_and_update().clone();
            match latest.filter(|commit| !is_told(commit)) {
                Some(commit) => {
                    return Some((describe(told.as_deref(), &commit)?, (commits, Some(commit.0))));
                }
                None if is_staying => commits.changed().await.ok()?,
                None => return None,
            }
        }
    });
    respond(&domain, events)
}

fn describe(told: Option<&Snapshot>, (snapshot, at): &Commit) -> Option<Event> {
    let nothing = Snapshot::default();
    let mut streams = Vec::new();
    let mut removed = Vec::new();
    for (name, _, row) in differences(&told.unwrap_or(&nothing).streams, &snapshot.streams) {
        match row {
            Some(row) => streams.push(Scheduled { request: &row.planned.stream, entry: &row.planned.entry }),
            None => removed.push(name.as_str()),
        }
    }
    let schedules =
        Schedules { change_ns: at.change, admit_ns: at.admit, whole: told.is_none(), streams, removed };
    event("schedules", snapshot.revision, &schedules)
}
