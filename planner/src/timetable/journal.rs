//! Taking changes back.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{BookingId, Timetable};
use crate::booking::Booking;
use crate::demand::StreamId;
use crate::topology::{PortId, Topology};

#[derive(Clone)]
pub(super) enum Change {
    Added(BookingId, Arc<Booking>),
    Removed(Arc<Booking>),
}

impl Timetable {
    /// A point to which [`Self::undo`] can return.
    pub(crate) fn mark(&self) -> usize {
        self.journal.len()
    }

    /// Every booking gets its old id back, because ids are reused last in, first out.
    pub(crate) fn undo(&mut self, topology: &Topology, mark: usize) {
        for change in self.journal.split_off(mark).into_iter().rev() {
            match change {
                Change::Added(id, _) => drop(self.remove(topology, id)),
                Change::Removed(booking) => drop(self.add(topology, booking)),
            }
        }
        self.journal.truncate(mark);
    }

    fn changed_bookings(&self) -> impl Iterator<Item = &Arc<Booking>> {
        self.journal.iter().map(|(Change::Added(_, booking) | Change::Removed(booking))| booking)
    }

    /// The streams whose windows may differ from those at the last [`Self::forget`].
    pub(crate) fn changed_streams(&self) -> impl Iterator<Item = StreamId> {
        self.changed_bookings().flat_map(|booking| booking.streams())
    }

    /// The ports whose gate lists may differ from those at the last [`Self::forget`].
    pub(crate) fn changed_ports(&self, topology: &Topology) -> Vec<PortId> {
        let mut ports: Vec<PortId> = self.changed_bookings().flat_map(|booking| booking.ports()).collect();
        ports.sort_unstable();
        ports.dedup();
        let with_mates: BTreeSet<PortId> =
            ports.iter().flat_map(|port| topology.table_mates(port)).copied().collect();
        with_mates.into_iter().collect()
    }

    pub(crate) fn forget(&mut self) {
        self.journal = Vec::new();
    }
}
