//! How long, and how hard, one request may try.

use std::time::{Duration, Instant};

use super::monitor::Monitor;
use super::options::{DEFAULT_SECONDS, Options};

/// Placements that are tried in vain before the planner gives up.
const MOST_EFFORT: usize = 200_000;
/// Placements cost more among more streams, so their product is limited, for each second allowed.
const WORK_EACH_SECOND: usize = 1_000_000;

/// The time that one request has left.
pub(crate) struct Budget {
    began: Instant,
    limit: Duration,
    pub(crate) monitor: Monitor,
}

impl Budget {
    pub(crate) fn new(options: &Options) -> Self {
        Self { began: Instant::now(), limit: options.time_limit, monitor: options.monitor.clone() }
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.began.elapsed() >= self.limit || self.monitor.is_stopped()
    }

    /// How hard to try for the last of so many streams. It does not depend on the clock.
    pub(crate) fn effort(&self, streams: usize) -> usize {
        let seconds = usize::try_from(self.limit.as_secs().max(DEFAULT_SECONDS)).unwrap_or(usize::MAX);
        MOST_EFFORT.min(seconds.saturating_mul(WORK_EACH_SECOND) / streams.max(1))
    }
}
