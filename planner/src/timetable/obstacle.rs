//! What stands in the way of a reservation.

use crate::problem::{PortId, Time, Unscheduled};
use crate::routing::NoRoute;

/// Why one attempt to place a stream failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Obstacle {
    /// The time limit came before the stream's turn.
    Untried,
    Route(NoRoute),
    /// Z3 gave up, or found no solution and no reservation to blame.
    Unsolved,
    /// No gate cycle suits both the stream's period and the port.
    Cycle(PortId),
    /// The windows would have to repeat before they are over.
    Rate(PortId),
    /// The lowest latency that this attempt had to offer.
    Latency(Time),
    Jitter(Time),
    /// The earliest arrival that this attempt had to offer.
    Deadline(Time),
    GatedPorts(PortId),
    /// The port's own list would be too long.
    Entries(PortId),
    /// The lists of its chip would be too long together.
    ChipEntries(PortId),
    /// The frames exceed the max-SDU of every queue that the stream may use.
    MaxSdu(PortId),
    /// The device has no further window for any queue that the stream may use.
    QueueLimit(PortId),
    /// The reservation alone would put so many frames into one queue.
    QueueFrames(PortId, i64),
    /// Or so many bytes into the port's bridge.
    Memory(PortId, i64),
    /// Other frames wait in every queue that the stream may use.
    Queue(PortId),
    Busy(PortId),
    /// The window would take time that the port must keep for this traffic.
    Claim(PortId, Unscheduled),
    /// The window would take the last gap that holds a full best-effort frame.
    LastGap(PortId),
}

impl Obstacle {
    pub(crate) fn port(self) -> Option<PortId> {
        match self {
            Self::Cycle(port)
            | Self::Rate(port)
            | Self::GatedPorts(port)
            | Self::Entries(port)
            | Self::ChipEntries(port)
            | Self::MaxSdu(port)
            | Self::QueueLimit(port)
            | Self::QueueFrames(port, _)
            | Self::Memory(port, _)
            | Self::Claim(port, _)
            | Self::Queue(port)
            | Self::Busy(port)
            | Self::LastGap(port) => Some(port),
            _ => None,
        }
    }

    pub(crate) fn is_full_list(self) -> bool {
        matches!(self, Self::Entries(_) | Self::ChipEntries(_))
    }

    /// Of two failures, the one that came closer to success says more.
    pub(crate) fn or(self, later: Self) -> Self {
        let closeness = |obstacle| match obstacle {
            Self::Untried => (0, 0),
            Self::Route(_) | Self::Unsolved => (1, 0),
            Self::Rate(_) => (2, 0),
            Self::Cycle(_) => (3, 0),
            Self::Latency(least) => (4, -least),
            Self::Jitter(least) => (5, -least),
            Self::Deadline(least) => (6, -least),
            Self::QueueFrames(_, least) | Self::Memory(_, least) => (7, -least),
            Self::GatedPorts(_) | Self::Entries(_) | Self::ChipEntries(_) | Self::MaxSdu(_) => (8, 0),
            Self::Queue(_) | Self::Busy(_) => (9, 0),
            Self::QueueLimit(_) => (10, 0),
            Self::Claim(..) => (11, 0),
            Self::LastGap(_) => (12, 0),
        };
        if closeness(later) > closeness(self) { later } else { self }
    }
}
