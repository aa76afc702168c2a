//! Each revision is stored as what it replaced, so the past is the present with changes undone.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use takt_model::{Network, PlannedStream, Reservation, Stream};
use takt_planner::StreamChange;

use super::content::{Snapshot, StreamRow, differences};
use super::derivation::DerivationNumber;

/// A stream's position, request, entry and reservation.
type Row = (i64, Stream, PlannedStream, Option<Reservation>);

/// What one change replaced. The gate lists follow from the reservations.
#[derive(Serialize, Deserialize)]
pub(crate) struct Undo {
    network: Option<Network>,
    streams: Vec<(String, Option<Row>)>,
    /// Absent if the change kept it, as did every change before it was stored.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    derivation: Option<DerivationNumber>,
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
            derivation: (old.derivation != new.derivation).then_some(old.derivation),
        }
    }

    /// Turns the revision that this change made into the one before it.
    pub(crate) fn apply(self, snapshot: &mut Snapshot) {
        snapshot.revision -= 1;
        snapshot.network = self.network.map_or(snapshot.network.clone(), Arc::new);
        snapshot.derivation = self.derivation.unwrap_or(snapshot.derivation);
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
