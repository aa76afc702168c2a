//! The samples of one sender to one address.

use std::net::SocketAddr;
use std::time::Duration;

use serde::Serialize;
use takt_model::{MacAddress, Nanos};
use utoipa::ToSchema;

use super::gaps::{BACK_TO_BACK, Cadence, Gaps};
use super::samples::Sample;

/// A window covers at least this long, so that a burst at the start is not taken for a period.
pub(crate) const LEAST_SPAN: Duration = Duration::from_millis(800);
/// How often a window may be closed.
pub(crate) const SWEEP_EVERY: Duration = Duration::from_millis(200);
/// An old sequence number after so long a silence is that of a writer that has started again.
const RESTART_AFTER: Duration = Duration::from_secs(1);
/// More samples back to back are a flood, and no burst.
const LONGEST_BURST: u32 = 256;
/// A larger sample cannot be in one frame.
const FRAME_PAYLOAD_BYTES: u32 = 1_400;

/// What was seen of a flow, with no margin.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
pub(crate) struct Measured {
    /// Repairs and copies are not counted.
    pub(crate) samples: u64,
    /// The typical time from one release to the next; null if there are too few samples.
    pub(crate) period_ns: Option<Nanos>,
    /// The samples that typically come together; null if there are too few.
    pub(crate) burst: Option<u32>,
    /// Bytes of the largest serialized sample.
    pub(crate) size: u32,
    /// The UDP payload of the largest datagram that had one sample, or a part of one.
    pub(crate) datagram_bytes: u32,
}

/// It is measured in windows, so that a change of pace shows.
#[derive(Debug)]
pub(crate) struct Series {
    pub(crate) source: SocketAddr,
    /// The Ethernet address to which its last frame went, where that is known and is one host's.
    pub(crate) dest_mac: Option<MacAddress>,
    pub(super) samples: u64,
    large_samples: u64,
    size: u32,
    datagram_bytes: u32,
    newest: Option<u64>,
    pub(super) last_time: Duration,
    /// The samples that have come back to back up to now, and the most that have.
    run: u32,
    longest_run: u32,
    /// Since `window_start`.
    gaps: Gaps,
    window_start: Duration,
    /// Of the last window that gave one, or of a whole capture.
    pub(crate) cadence: Option<Cadence>,
    /// Whether the last sweep has closed that window.
    pub(crate) is_fresh: bool,
    history: Option<History>,
}

/// What is kept of all the windows of a capture.
#[derive(Debug, Default)]
struct History {
    gaps: Gaps,
    fastest: Option<Cadence>,
    last_sweep: Duration,
}

impl Series {
    pub(super) fn new(source: SocketAddr, time: Duration, keeps_history: bool) -> Self {
        Self {
            source,
            dest_mac: None,
            samples: 0,
            large_samples: 0,
            size: 0,
            datagram_bytes: 0,
            newest: None,
            last_time: time,
            run: 0,
            longest_run: 0,
            gaps: Gaps::default(),
            window_start: time,
            cadence: None,
            is_fresh: false,
            history: keeps_history.then(History::default),
        }
    }

    pub(super) fn add(&mut self, sample: &Sample, datagram_bytes: u32, time: Duration) {
        self.size = self.size.max(sample.bytes);
        self.datagram_bytes = self.datagram_bytes.max(datagram_bytes);
        let gap = time.checked_sub(self.last_time);
        let is_known = sample.sequence.is_some() && sample.sequence <= self.newest;
        if is_known && (sample.sequence == self.newest || gap < Some(RESTART_AFTER)) {
            return;
        }
        // A capture's clock may be set back, which makes no gap.
        if let Some(gap) = gap.filter(|_| self.samples > 0) {
            self.gaps.add(gap);
            self.history.iter_mut().for_each(|history| history.gaps.add(gap));
            if gap >= BACK_TO_BACK {
                self.longest_run = self.longest_run.max(if self.run <= LONGEST_BURST { self.run } else { 0 });
                self.run = 0;
            }
        }
        self.run = self.run.saturating_add(1);
        self.samples += 1;
        self.large_samples += u64::from(sample.bytes > FRAME_PAYLOAD_BYTES);
        self.newest = sample.sequence;
        self.last_time = time;
        if self.history.as_ref().is_some_and(|history| time.abs_diff(history.last_sweep) >= SWEEP_EVERY) {
            self.sweep(time);
        }
    }

    pub(super) fn sweep(&mut self, now: Duration) {
        self.is_fresh = false;
        self.history.iter_mut().for_each(|history| history.last_sweep = now);
        let Some(cadence) = self.gaps.cadence() else { return };
        let is_steady = cadence.span >= now.saturating_sub(self.window_start) / 2;
        if is_steady && cadence.span < LEAST_SPAN {
            return;
        }
        if is_steady {
            self.cadence = Some(cadence);
            self.is_fresh = true;
            if let Some(history) = &mut self.history
                && history.fastest.is_none_or(|fastest| fastest.rate() < cadence.rate())
            {
                history.fastest = Some(cadence);
            }
        }
        // At such a pace, samples are back to back by chance.
        if cadence.period < Nanos::from(4 * BACK_TO_BACK) {
            self.longest_run = 0;
        }
        self.gaps = Gaps::default();
        self.window_start = now;
    }

    /// Gives it the cadence of the whole capture.
    pub(super) fn finish(&mut self) {
        self.cadence = self.history.as_ref().and_then(|history| history.gaps.cadence());
        self.is_fresh = self.cadence.is_some();
    }

    /// In a capture, that of its busiest window.
    pub(crate) fn fastest(&self) -> Option<Cadence> {
        self.history.as_ref()?.fastest
    }

    /// The most samples that have come together, however rarely.
    pub(crate) fn longest_burst(&self) -> Option<u32> {
        self.cadence
            .filter(|cadence| cadence.period >= Nanos::from(4 * BACK_TO_BACK))
            .map(|_| self.longest_run)
    }

    /// Whether most of its samples take more than a frame.
    pub(crate) fn is_mostly_large(&self) -> bool {
        2 * self.large_samples > self.samples
    }

    pub(crate) fn measured(&self) -> Measured {
        Measured {
            samples: self.samples,
            period_ns: self.cadence.map(|cadence| cadence.period),
            burst: self.cadence.map(|cadence| cadence.burst),
            size: self.size,
            datagram_bytes: self.datagram_bytes,
        }
    }
}
