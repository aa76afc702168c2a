//! A domain's revisions. Each is stored as what it replaced, so the past is the present with changes undone.

use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use takt_model::{Network, PlannedStream, Reservation, Stream};
use takt_planner::StreamChange;
use utoipa::ToSchema;

use crate::domain::{ChangeError, Intent};
use crate::snapshot::{Snapshot, StreamRow, differences};
use crate::store::Store;

pub(crate) const KEPT_REVISIONS: i64 = 1_000;
const MOST_NAMES: usize = 10;
/// One may be as large as the whole domain.
const UNDOS_AT_ONCE: i64 = 16;

pub(crate) fn now_ms() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_millis() as i64)
}

/// One stored change.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct Revision {
    pub(crate) revision: i64,
    /// Since the Unix epoch.
    time_ms: i64,
    /// The token's name, `anonymous` without tokens, or `takt` for the CNC itself.
    author: String,
    /// The request, such as `PUT streams/brake`.
    action: String,
    network_changed: bool,
    added: Names,
    /// Streams whose request or whose entry in the plan differs.
    changed: Names,
    removed: Names,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
struct Names {
    count: usize,
    /// Up to ten of them.
    names: Vec<String>,
}

impl Revision {
    pub(crate) fn new(intent: &Intent, old: &Snapshot, new: &Snapshot) -> Self {
        let [mut added, mut changed, mut removed]: [Names; 3] = Default::default();
        for (name, before, after) in visible_differences(old, new) {
            let list = match (before, after) {
                (None, _) => &mut added,
                (_, None) => &mut removed,
                _ => &mut changed,
            };
            list.names.extend((list.count < MOST_NAMES).then(|| name.clone()));
            list.count += 1;
        }
        let (author, action) = (intent.caller.name.clone(), intent.action.clone());
        let network_changed = !old.has_network(&new.network);
        Self {
            revision: new.revision,
            time_ms: now_ms(),
            author,
            action,
            network_changed,
            added,
            changed,
            removed,
        }
    }
}

/// Without those whose windows alone have moved, or whose place in the list.
fn visible_differences<'a>(
    old: &'a Snapshot,
    new: &'a Snapshot,
) -> impl Iterator<Item = (&'a String, Option<&'a StreamChange>, Option<&'a StreamChange>)> {
    let visible = |side: Option<&'a StreamChange>| side.map(|planned| (&planned.stream, &planned.entry));
    differences(&old.streams, &new.streams)
        .map(|(name, before, after)| (name, before.map(|row| &row.planned), after.map(|row| &row.planned)))
        .filter(move |&(_, before, after)| visible(before) != visible(after))
}

/// What differs between two revisions.
#[derive(Serialize, ToSchema)]
pub(crate) struct Difference {
    from: i64,
    to: i64,
    /// Null if it is the same.
    network: Option<NetworkDifference>,
    streams: Vec<StreamDifference>,
}

#[derive(Serialize, ToSchema)]
struct NetworkDifference {
    before: Network,
    after: Network,
}

#[derive(Serialize, ToSchema)]
struct StreamDifference {
    name: String,
    /// Null for a stream that is added.
    before: Option<StreamState>,
    /// Null for a stream that is removed.
    after: Option<StreamState>,
}

#[derive(Serialize, ToSchema)]
struct StreamState {
    request: Stream,
    entry: PlannedStream,
}

impl Difference {
    pub(crate) fn new(old: &Snapshot, new: &Snapshot) -> Self {
        let state = |planned: &StreamChange| StreamState {
            request: planned.stream.clone(),
            entry: planned.entry.clone(),
        };
        let streams = visible_differences(old, new).map(|(name, before, after)| StreamDifference {
            name: name.clone(),
            before: before.map(state),
            after: after.map(state),
        });
        let network = (!old.has_network(&new.network))
            .then(|| NetworkDifference { before: (*old.network).clone(), after: (*new.network).clone() });
        Self { from: old.revision, to: new.revision, network, streams: streams.collect() }
    }
}

/// A stream's position, request, entry and reservation.
type Row = (i64, Stream, PlannedStream, Option<Reservation>);

/// What one change replaced. The gate lists follow from the reservations.
#[derive(Serialize, Deserialize)]
pub(crate) struct Undo {
    network: Option<Network>,
    streams: Vec<(String, Option<Row>)>,
}

impl Undo {
    pub(crate) fn between(old: &Snapshot, new: &Snapshot) -> Self {
        let row = |row: &Arc<StreamRow>| {
            let StreamChange { stream, entry, reservation, .. } = row.planned.clone();
            (row.position, stream, entry, reservation)
        };
        // Nothing goes back beyond the first revision.
        let streams = differences(&old.streams, &new.streams).take_while(|_| old.revision > 0);
        Self {
            network: (!old.has_network(&new.network)).then(|| (*old.network).clone()),
            streams: streams.map(|(name, before, _)| (name.clone(), before.map(row))).collect(),
        }
    }

    fn apply(self, snapshot: &mut Snapshot) {
        snapshot.revision -= 1;
        snapshot.network = self.network.map_or(snapshot.network.clone(), Arc::new);
        for (name, row) in self.streams {
            match row {
                Some((position, stream, entry, reservation)) => {
                    let planned = StreamChange::new(stream, entry, reservation);
                    snapshot.streams.insert(name, Arc::new(StreamRow { position, planned }))
                }
                None => snapshot.streams.remove(&name),
            };
        }
    }
}

/// The domain as it was at `revision`, without its gate lists. `later` is the same domain at a later one.
pub(crate) async fn recall(
    store: &Store,
    domain: &str,
    later: &Snapshot,
    revision: i64,
) -> Result<Snapshot, ChangeError> {
    if !((later.revision - KEPT_REVISIONS).max(1)..=later.revision).contains(&revision) {
        return Err(ChangeError::NoRevision(revision));
    }
    let mut past = later.clone();
    past.ports.clear();
    while past.revision > revision {
        let first = (past.revision - UNDOS_AT_ONCE).max(revision) + 1;
        let undos = store.undos(domain, first, past.revision).await?;
        if undos.len() as i64 != past.revision - first + 1 {
            return Err(ChangeError::NoRevision(revision));
        }
        undos.into_iter().for_each(|undo| undo.apply(&mut past));
    }
    Ok(past)
}
