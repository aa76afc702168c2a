use std::time::{Duration, Instant, SystemTime};

use rustix::time::{DynamicClockId, clock_gettime_dynamic};

/// One moment on three clocks.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Now {
    /// For timers, which a step of the others must not disturb.
    pub(crate) instant: Instant,
    /// For releases: nanoseconds from the PTP epoch.
    pub(crate) ptp: u64,
    /// For time stamps: from the Unix epoch.
    pub(crate) unix: Duration,
}

impl Now {
    pub(super) fn read() -> Self {
        let tai =
            clock_gettime_dynamic(DynamicClockId::Tai).ok().and_then(|time| Duration::try_from(time).ok());
        Self {
            ptp: tai.unwrap_or_default().as_nanos() as u64,
            instant: Instant::now(),
            unix: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
        }
    }

    /// Now, for a time that has passed.
    pub(super) fn instant_of(self, ptp: u64) -> Instant {
        self.instant + Duration::from_nanos(ptp.saturating_sub(self.ptp))
    }
}
