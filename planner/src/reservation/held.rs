//! Windows along a route, and the streams that hold them.

use crate::problem::{Bounds, Demand, PortId, StreamId, Time};
use crate::routing::RoutedStream;
use crate::service::Gating;

/// The number of a reservation in its timetable.
pub(crate) type ReservationId = usize;

/// The time for which a reservation has one port.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Window {
    pub(crate) port: PortId,
    /// Counted from the start of the period in which the talker's window opens.
    pub(crate) start: Time,
    pub(crate) length: Time,
    /// The end of `length` in which no frame starts, on a port without look-ahead.
    pub(crate) guard: Time,
    /// How long before `start` a frame can be in the queue.
    pub(crate) wait: Time,
}

/// The windows of one stream in a slot, or of all streams of a lane. A plan has it by names, as a
/// [`takt_model::Reservation`].
#[derive(Debug, Clone)]
pub(crate) struct Reservation {
    pub(crate) routed_streams: Vec<RoutedStream>,
    pub(crate) gating: Gating,
    /// How often the gates open.
    pub(crate) every: Time,
    /// How often frames use them: a multiple of `every`.
    pub(crate) period: Time,
    pub(crate) queue: u8,
    /// The talker's window comes first.
    pub(crate) windows: Vec<Window>,
    /// The worst case of each listener of each stream, in their order.
    pub(crate) worst: Vec<Bounds>,
}

impl Reservation {
    pub(crate) fn streams(&self) -> impl Iterator<Item = StreamId> {
        self.routed_streams.iter().map(|routed| routed.stream)
    }

    pub(crate) fn ports(&self) -> impl Iterator<Item = PortId> {
        self.windows.iter().map(|window| window.port)
    }

    /// For one of its streams.
    pub(crate) fn offset(&self, demand: &Demand) -> Time {
        self.gating.offset(demand, self.windows[0].start)
    }
}
