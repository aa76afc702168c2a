//! What stands in the way of a reservation.

use crate::problem::{PortId, Time};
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
    Entries(PortId),
    /// Other frames wait in every queue that the stream may use.
    Queue(PortId),
    Busy(PortId),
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
            | Self::Queue(port)
            | Self::Busy(port)
            | Self::LastGap(port) => Some(port),
            _ => None,
        }
    }

    /// Of two failures, the one that came closer to success says more.
    pub(crate) fn or(self, later: Self) -> Self {
        let closeness = |obstacle| match obstacle {
            Self::Untried => (0, 0),
            Self::Route(_) | Self::Unsolved => (1, 0),
            Self::Cycle(_) => (2, 0),
            Self::Rate(_) => (3, 0),
            Self::Latency(least) => (4, -least),
            Self::Jitter(least) => (5, -least),
            Self::Deadline(least) => (6, -least),
            Self::GatedPorts(_) | Self::Entries(_) => (7, 0),
            Self::Queue(_) | Self::Busy(_) => (8, 0),
            Self::LastGap(_) => (9, 0),
        };
        if closeness(later) > closeness(self) { later } else { self }
    }
}
