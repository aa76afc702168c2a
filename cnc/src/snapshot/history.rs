//! What the history tells of a change, and of the difference between two revisions.

use serde::{Deserialize, Serialize};
use takt_model::{Network, PlannedStream, Stream};
use takt_planner::StreamChange;
use utoipa::ToSchema;

use super::content::{Snapshot, differences, now_ms};

pub(crate) const KEPT_REVISIONS: i64 = 1_000;
const MOST_NAMES: usize = 10;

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
    pub(crate) fn new(author: &str, action: &str, old: &Snapshot, new: &Snapshot) -> Self {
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
        let network_changed = !old.has_network(&new.network);
        Self {
            revision: new.revision,
            time_ms: now_ms(),
            author: author.to_owned(),
            action: action.to_owned(),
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
