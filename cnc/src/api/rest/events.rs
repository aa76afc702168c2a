//! Server-sent events. Each client reads the revisions from the store, so none waits in a queue or is lost.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::Path;
use axum::http::{HeaderMap, header};
use axum::response::sse::{Event, KeepAlive};
use axum::response::{IntoResponse, Response, Sse};
use futures_util::{Stream, StreamExt, stream};
use takt_model::InputError;
use takt_service::Problem;
use tokio::sync::{Semaphore, watch};

use super::request::Shared;
use crate::api::problem::try_again;
use crate::api::terms::InDomain;
use crate::domain::Domain;
use crate::rollout::{Changes, RolloutReport};
use crate::snapshot::{KEPT_REVISIONS, Snapshot};

const MOST_FOLLOWERS: usize = 256;
/// A client then comes back with `Last-Event-ID`, and its token is checked again.
const LONGEST: Duration = Duration::from_secs(300);

static PLACES: Semaphore = Semaphore::const_new(MOST_FOLLOWERS);

struct Follower {
    domain: Arc<Domain>,
    snapshots: watch::Receiver<Option<Arc<Snapshot>>>,
    changes: Changes,
    revision: i64,
    rollout: Option<RolloutReport>,
    due: VecDeque<Event>,
    is_staying: bool,
}

/// A `revision` event for each change, and a `rollout` event at first and whenever that report changes.
///
/// With `Accept: text/event-stream` it stays open for five minutes. Otherwise it ends after the events that are due.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/events",
    params(InDomain, ("Last-Event-ID" = Option<i64>, Header, nullable = false, description = "Begin after this revision")),
    responses((status = 200, description = "The events, with JSON for their data", content_type = "text/event-stream")),
)]
pub(super) async fn follow_events(
    domains: Shared,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let domain = domains.get(&name)?;
    let newest = domain.snapshot()?.revision;
    let last = headers.get("last-event-id").map_or(Some(newest), |id| id.to_str().ok()?.trim().parse().ok());
    let last: i64 = last.ok_or_else(|| InputError::new("Last-Event-ID", "expected a revision's number"))?;
    let follower = Follower {
        snapshots: domain.published.subscribe(),
        changes: domain.rollout.changes(),
        revision: last.clamp(newest - KEPT_REVISIONS, newest),
        rollout: None,
        due: VecDeque::new(),
        is_staying: is_staying(&headers),
        domain: domain.clone(),
    };
    respond(&domain, stream::unfold(follower, async |mut follower| Some((follower.next().await?, follower))))
}

pub(super) fn is_staying(headers: &HeaderMap) -> bool {
    let kinds = headers.get(header::ACCEPT).and_then(|kinds| kinds.to_str().ok());
    kinds.is_some_and(|kinds| kinds.contains("text/event-stream"))
}

pub(super) fn respond(
    domain: &Domain,
    events: impl Stream<Item = Event> + Send + 'static,
) -> Result<Response, Problem> {
    let full = |_| try_again(format!("{MOST_FOLLOWERS} clients follow events already"));
    let place = PLACES.try_acquire().map_err(full)?;
    let lost = domain.services.store.lost();
    let end = async move {
        let _place = place;
        tokio::select! {
            () = lost => {}
            () = takt_service::stopping() => {}
            () = tokio::time::sleep(LONGEST) => {}
        }
    };
    Ok(Sse::new(events.map(anyhow::Ok).take_until(end)).keep_alive(KeepAlive::default()).into_response())
}

impl Follower {
    /// `None` at the end, which a failure also is: the client comes back and misses nothing.
    async fn next(&mut self) -> Option<Event> {
        while self.due.is_empty() {
            match (self.rollout.is_some(), self.is_staying) {
                (false, _) => {}
                (true, false) => return None,
                (true, true) => tokio::select! {
                    changed = self.snapshots.changed() => changed.ok()?,
                    () = self.changes.next() => {}
                },
            }
            let snapshot = self.snapshots.borrow_and_update().clone()?;
            if snapshot.revision > self.revision {
                let store = &self.domain.services.store;
                for revision in store
                    .revisions(&self.domain.name, self.revision + 1, snapshot.revision)
                    .await
                    .ok()?
                    .iter()
                    .rev()
                {
                    self.due.push_back(event("revision", revision.revision, revision)?);
                }
                self.revision = snapshot.revision;
            }
            let report = self.domain.rollout.report(&snapshot);
            if self.rollout.as_ref() != Some(&report) {
                self.due.push_back(event("rollout", self.revision, self.rollout.insert(report))?);
            }
        }
        self.due.pop_front()
    }
}

pub(super) fn event(kind: &str, revision: i64, data: &impl serde::Serialize) -> Option<Event> {
    Event::default().event(kind).id(revision.to_string()).json_data(data).ok()
}
