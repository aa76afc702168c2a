//! A closing gate, frame by frame, for those who run a gate list. The verifier has its own account of it.

use super::capabilities::{Capabilities, GateClosing};
use crate::QueueGate;

/// Preamble and inter-frame gap.
const FRAMING_BYTES: u64 = 20;

/// What a device's ports ask of a gate before they start a frame.
#[derive(Debug, Clone, Copy, Default)]
pub struct ClosingRule {
    closing: GateClosing,
    largest_frames: [u32; 8],
    margin: u64,
    follows_windows: bool,
}

impl ClosingRule {
    /// The rule of a device that can do this.
    pub fn new(capabilities: &Capabilities) -> Self {
        Self {
            closing: capabilities.closing(),
            largest_frames: capabilities.largest_frames().unwrap_or_default(),
            margin: capabilities.guard_margin_ns.unwrap_or_default().0,
            follows_windows: capabilities.max_sdu_follows_windows == Some(true),
        }
    }

    /// For how many nanoseconds the gate of `queue` must stay open to start a frame that takes `length` on a
    /// link of `mbps`. `None` if the frame exceeds the queue's max-SDU, and is dropped.
    #[inline]
    pub fn open_time_needed(&self, queue: usize, gate: &QueueGate, length: u64, mbps: u32) -> Option<u64> {
        match self.closing {
            GateClosing::Lookahead => Some(length),
            GateClosing::Overrun => Some(1),
            GateClosing::GuardBand => {
                let largest = u64::from(self.largest_frames[queue]) + FRAMING_BYTES;
                let mut band = (largest * 8_000).div_ceil(mbps.max(1).into()) + self.margin;
                if self.follows_windows {
                    band = band.min(gate.shortest_window());
                }
                (length + self.margin <= band).then_some(band)
            }
        }
    }
}
