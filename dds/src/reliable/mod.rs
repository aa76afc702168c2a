//! The reliable protocol between one writer and one reader (clauses 8.4.9.2 and 8.4.12.2).
//!
//! Each end takes submessages with `handle`, and puts what is due into an outbox with `transmit`.
//! The caller calls `transmit` after any input, and again at the time that `poll_timeout` gives.

mod duplex;
mod fragments;
mod reader;
mod writer;

use std::time::{Duration, Instant, SystemTime};

pub use duplex::Duplex;
pub use fragments::Reassembly;
pub use reader::ReliableReader;
pub use writer::ReliableWriter;

/// Whether the peer may remember an earlier life of this end. It would ignore every sequence number
/// and count that it has already seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// The GUID is new.
    Fresh,
    /// The GUID may have been in use before this time. Counts start from that clock, and a writer
    /// asks the reader where to go on. Sequence numbers cannot leap as counts do: Fast DDS steps
    /// through every one that is skipped.
    Resumed(SystemTime),
}

impl Origin {
    fn first_count(self) -> u32 {
        const START_OF_2026: Duration = Duration::from_secs(1_767_225_600);
        let Self::Resumed(time) = self else { return 0 };
        let elapsed = time.duration_since(SystemTime::UNIX_EPOCH + START_OF_2026).unwrap_or_default();
        // Stacks disagree on whether a count has a sign, so it stays clear of the top bit.
        (elapsed.as_millis() / 250 % (1 << 30)) as u32
    }
}

/// Repeats an unanswered request at growing intervals.
#[derive(Debug, Default)]
pub(crate) struct Retry {
    pub(crate) due: Option<Instant>,
    pub(crate) attempts: u32,
}

impl Retry {
    pub(crate) const FIRST: Duration = Duration::from_millis(50);
    const MOST_DOUBLINGS: u32 = 4;

    pub(crate) fn is_due(&self, now: Instant) -> bool {
        self.due.is_some_and(|due| due <= now)
    }

    pub(crate) fn schedule(&mut self, now: Instant) {
        self.due = Some(now + Self::FIRST * (1 << self.attempts));
        self.attempts = (self.attempts + 1).min(Self::MOST_DOUBLINGS);
    }
}

/// Tells a duplicated or overtaken HEARTBEAT or ACKNACK from a new one. Counts wrap.
#[derive(Debug, Default)]
pub(crate) struct LatestCount(Option<u32>);

impl LatestCount {
    pub(crate) fn advance(&mut self, count: u32) -> bool {
        let is_new = self.0.is_none_or(|latest| count.wrapping_sub(latest).cast_signed() > 0);
        if is_new {
            self.0 = Some(count);
        }
        is_new
    }
}
