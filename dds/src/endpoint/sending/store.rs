//! What a writer keeps once for all its readers.

use super::framer::Framer;
use super::history::History;
use crate::endpoint::warnings::Warnings;

/// What a writer has counted since it was made.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriterCounters {
    /// Samples that `write` has stored, whether any reader was matched or not.
    pub written: u64,
    /// Releases for which a sample came too late, or the thread woke too late.
    pub missed_windows: u64,
    /// Frames that were sent again, and GAPs.
    pub repairs: u64,
    /// Frames that the kernel refused.
    pub send_failures: u64,
    /// With W2RP: samples that a reader had not confirmed by their deadline.
    pub missed_deadlines: u64,
}

pub(super) struct Store {
    pub(super) history: History,
    pub(super) framer: Framer,
    pub(super) counters: WriterCounters,
    pub(super) warnings: Warnings,
}
