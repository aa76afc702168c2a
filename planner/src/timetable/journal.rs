//! The changes to a timetable, so that they can be taken back or passed on.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::problem::{PortId, StreamId, Topology};
use crate::reservation::{Reservation, ReservationId};

#[derive(Clone)]
pub(super) enum Change {
    Added(ReservationId, Arc<Reservation>),
    Removed(Arc<Reservation>),
}

/// A point in a journal, to which its timetable can return.
#[derive(Clone, Copy)]
pub(crate) struct Mark(usize);

impl Mark {
    /// Where the journal was last cleared.
    pub(crate) const START: Self = Self(0);
}

#[derive(Clone, Default)]
pub(crate) struct Journal(Vec<Change>);

impl Journal {
    pub(super) fn record(&mut self, change: Change) {
        self.0.push(change);
    }

    pub(crate) fn mark(&self) -> Mark {
        Mark(self.0.len())
    }

    pub(super) fn take_since(&mut self, mark: Mark) -> Vec<Change> {
        self.0.split_off(mark.0)
    }

    pub(crate) fn clear(&mut self) {
        self.0 = Vec::new();
    }

    fn reservations(&self) -> impl Iterator<Item = &Arc<Reservation>> {
        self.0.iter().map(|(Change::Added(_, reservation) | Change::Removed(reservation))| reservation)
    }

    /// The streams whose windows may have changed.
    pub(crate) fn streams(&self) -> impl Iterator<Item = StreamId> {
        self.reservations().flat_map(|reservation| reservation.streams())
    }

    /// The ports whose gate lists may have changed.
    pub(crate) fn ports(&self, topology: &Topology) -> Vec<PortId> {
        let mut ports: Vec<PortId> =
            self.reservations().flat_map(|reservation| reservation.ports()).collect();
        ports.sort_unstable();
        ports.dedup();
        let with_mates: BTreeSet<PortId> =
            ports.iter().flat_map(|port| topology.table_mates(port)).copied().collect();
        with_mates.into_iter().collect()
    }
}
