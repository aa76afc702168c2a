//! What a port does with a frame that would end after its gate closes.

use takt_model::{Capabilities, GateClosing};

use crate::topology::Port;
use crate::traffic::Time;

/// The longest frame that cannot be cut, with preamble and gap: each fragment has at least 64 bytes (802.3, 99.4).
pub(crate) const UNPREEMPTABLE_BYTES: i64 = 143;

/// How the gates of one port close.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Closing {
    Lookahead,
    /// A frame may start until its gate closes. One without a schedule then takes up to `unscheduled`.
    Overrun {
        unscheduled: Time,
    },
    GuardBand(GuardBands),
}

/// No frame starts within its queue's guard band of the gate's closing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct GuardBands {
    /// By queue: the time of its largest frame. A longer one is dropped.
    pub(crate) largest: [Time; 8],
    pub(crate) margin: Time,
    /// The time of the shortest frame that Ethernet has.
    pub(crate) shortest_frame: Time,
    /// Whether a window that is shorter than the band makes its queue drop long frames.
    pub(crate) follow_windows: bool,
}

impl GuardBands {
    pub(crate) fn of(&self, queue: usize) -> Time {
        self.largest[queue] + self.margin
    }
}

impl Closing {
    pub(crate) fn new(capabilities: &Capabilities, port: &Port) -> Self {
        match (capabilities.closing(), capabilities.largest_frames()) {
            (_, Some(largest)) => Self::GuardBand(GuardBands {
                largest: largest.map(|bytes| port.time_for_frame(bytes) + port.send_delay),
                margin: capabilities.guard_margin_ns.unwrap_or_default().0 as Time,
                shortest_frame: port.time_for_frame(64),
                follow_windows: capabilities.max_sdu_follows_windows == Some(true),
            }),
            (GateClosing::Overrun, _) => {
                Self::Overrun { unscheduled: port.time_for_frame(port.guarded_frame_bytes) + port.send_delay }
            }
            _ => Self::Lookahead,
        }
    }

    /// For how long the gate of `queue` must stay open to start a frame that takes `duration`.
    pub(crate) fn open_time_needed(&self, queue: usize, duration: Time) -> Time {
        match self {
            Self::Lookahead => duration,
            Self::Overrun { .. } => 1,
            Self::GuardBand(bands) => bands.of(queue),
        }
    }
}
