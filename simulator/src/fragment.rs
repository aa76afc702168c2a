//! A preemptable frame on its way over a link (802.3, clause 99).

use crate::queues::Waiting;

/// A fragment has a preamble and at least 60 bytes, and leaves at least 64 and the gap.
const LEAST_SENT: u64 = 8 + 60;
const LEAST_LEFT: u64 = 64 + 12;
/// A cut ends with a checksum and a gap, and the rest begins with a preamble.
const CLOSING_BYTES: u64 = 4 + 12;
const PREAMBLE_BYTES: u64 = 8;
pub(crate) const BYTES_OF_CUT: u32 = (CLOSING_BYTES + PREAMBLE_BYTES) as u32;
/// The longest frame that cannot be cut.
pub(crate) const UNCUT_BYTES: u64 = LEAST_SENT + LEAST_LEFT - 1;

#[derive(Clone, Copy)]
pub(crate) struct Fragment {
    /// `None` for best effort that only stands in the way.
    pub(crate) frame: Option<Waiting>,
    pub(crate) queue: usize,
    /// What is still to be sent.
    pub(crate) bytes: u64,
    /// Since when that is on the link; `None` while express frames are.
    pub(crate) since: Option<u64>,
}

impl Fragment {
    /// `None` unless it is on the link.
    pub(crate) fn end(&self, mbps: u32) -> Option<u64> {
        Some(self.since? + (self.bytes * 8_000).div_ceil(mbps.into()))
    }

    /// Cuts it as soon as that is allowed, and says when the link is free; `None` if too little is left.
    pub(crate) fn cut(&mut self, now: u64, mbps: u32) -> Option<u64> {
        let since = self.since?;
        let sent = ((now - since) * u64::from(mbps)).div_ceil(8_000).max(LEAST_SENT);
        self.bytes = self.bytes.checked_sub(sent).filter(|&left| left >= LEAST_LEFT)? + PREAMBLE_BYTES;
        self.since = None;
        Some(since + (sent + CLOSING_BYTES) * 8_000 / u64::from(mbps))
    }
}
