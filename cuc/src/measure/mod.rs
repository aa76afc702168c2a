//! What flows really send, from the datagrams that are heard or captured. No I/O.

mod gaps;
mod samples;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

pub(crate) use gaps::Cadence;
pub(crate) use samples::Sender;
use serde::Serialize;
use takt_model::Nanos;
use utoipa::ToSchema;

use crate::fault::{Fault, at_most};
use crate::limits;
use gaps::{Gaps, LEAST_PERIODS};
use samples::Sample;

/// A live measurement covers at least this long, so that a burst at the start is not taken for a period.
pub(crate) const LEAST_SPAN: Duration = Duration::from_millis(800);
/// A series that has been silent for so long is forgotten.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
/// An old sequence number after so long a silence is that of a writer that has started again.
const RESTART_AFTER: Duration = Duration::from_secs(1);

/// The samples of one sender to one address.
pub(crate) type SeriesId = (Sender, SocketAddr);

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

#[derive(Debug)]
pub(crate) struct Series {
    pub(crate) source: SocketAddr,
    samples: u64,
    size: u32,
    datagram_bytes: u32,
    newest: Option<u64>,
    last_time: Duration,
    /// Since `window_start`.
    gaps: Gaps,
    window_start: Duration,
    /// Of the last window that gave one.
    pub(crate) cadence: Option<Cadence>,
    /// Whether the last sweep has closed that window.
    pub(crate) is_fresh: bool,
}

impl Series {
    fn new(source: SocketAddr, time: Duration) -> Self {
        Self {
            source,
            samples: 0,
            size: 0,
            datagram_bytes: 0,
            newest: None,
            last_time: time,
            gaps: Gaps::default(),
            window_start: time,
            cadence: None,
            is_fresh: false,
        }
    }

    fn add(&mut self, sample: &Sample, datagram_bytes: u32, time: Duration) {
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
        }
        self.samples += 1;
        self.newest = sample.sequence;
        self.last_time = time;
    }

    fn sweep(&mut self, now: Duration) {
        self.is_fresh = false;
        let Some(cadence) = self.gaps.cadence() else { return };
        let is_steady = cadence.span >= now.saturating_sub(self.window_start) / 2;
        if is_steady && cadence.span < LEAST_SPAN {
            return;
        }
        if is_steady {
            self.cadence = Some(cadence);
            self.is_fresh = true;
        }
        self.gaps = Gaps::default();
        self.window_start = now;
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

/// Times count from any one moment.
#[derive(Default)]
pub(crate) struct Measurements {
    /// Those of writers and services.
    named: HashMap<SeriesId, Series>,
    /// Those of hosts. They are kept apart, so that passing traffic cannot crowd out the others.
    plain: HashMap<SeriesId, Series>,
}

impl Measurements {
    /// For a datagram that starts like RTPS.
    pub(crate) fn add_rtps(
        &mut self,
        ends: [SocketAddr; 2],
        payload: &[u8],
        time: Duration,
    ) -> Result<(), Fault> {
        let bytes = payload.len() as u32;
        let samples = Vec::from_iter(samples::in_rtps(payload));
        let Some(first) = samples.first() else { return Ok(()) };
        // A datagram of packed repairs says nothing of how one sample travels.
        let is_one =
            samples.iter().all(|other| (other.sender, other.sequence) == (first.sender, first.sequence));
        for sample in &samples {
            self.add(ends, sample, if is_one { bytes } else { 0 }, time)?;
        }
        self.add_plain(ends, bytes, time)
    }

    /// For a datagram that is neither RTPS nor SOME/IP-SD.
    pub(crate) fn add_other(
        &mut self,
        ends: [SocketAddr; 2],
        payload: &[u8],
        time: Duration,
    ) -> Result<(), Fault> {
        let bytes = payload.len() as u32;
        for sample in samples::in_someip(ends[0].ip(), payload) {
            self.add(ends, &sample, bytes, time)?;
        }
        self.add_plain(ends, bytes, time)
    }

    /// For a datagram of which only the length is known.
    pub(crate) fn add_plain(
        &mut self,
        ends: [SocketAddr; 2],
        bytes: u32,
        time: Duration,
    ) -> Result<(), Fault> {
        self.add(ends, &Sample { sender: Sender::Host(ends[0].ip()), sequence: None, bytes }, bytes, time)
    }

    fn add(
        &mut self,
        [source, destination]: [SocketAddr; 2],
        sample: &Sample,
        datagram_bytes: u32,
        time: Duration,
    ) -> Result<(), Fault> {
        let id = (sample.sender, destination);
        let table = if matches!(sample.sender, Sender::Host(_)) { &mut self.plain } else { &mut self.named };
        if table.len() >= limits::SERIES && !table.contains_key(&id) {
            make_room(table)?;
        }
        table.entry(id).or_insert_with(|| Series::new(source, time)).add(sample, datagram_bytes, time);
        Ok(())
    }

    pub(crate) fn get(&self, id: SeriesId) -> Option<&Series> {
        self.named.get(&id).or_else(|| self.plain.get(&id))
    }

    pub(crate) fn of_hosts(&self) -> impl Iterator<Item = (SeriesId, &Series)> {
        self.plain.iter().map(|(&id, series)| (id, series))
    }

    /// For live traffic, which is measured in windows so that a change of pace shows.
    pub(crate) fn sweep(&mut self, now: Duration) {
        for table in [&mut self.named, &mut self.plain] {
            table.retain(|_, series| now.saturating_sub(series.last_time) < LONGEST_SILENCE);
            table.values_mut().for_each(|series| series.sweep(now));
        }
    }

    /// For a capture, which is measured as a whole.
    pub(crate) fn finish(&mut self) {
        for series in self.named.values_mut().chain(self.plain.values_mut()) {
            series.cadence = series.gaps.cadence();
            series.is_fresh = series.cadence.is_some();
        }
    }
}

pub(crate) fn has_rtps_samples(payload: &[u8]) -> bool {
    samples::in_rtps(payload).next().is_some()
}

/// Forgets the older half of the series with few samples, such as answers to passing ports.
fn make_room(table: &mut HashMap<SeriesId, Series>) -> Result<(), Fault> {
    let is_slight = |series: &Series| series.samples <= LEAST_PERIODS;
    // Looking at a few first keeps a table that is full of real flows from being walked for each datagram.
    if table.values().take(16).filter(|series| is_slight(series)).count() >= 2 {
        let mut times: Vec<_> =
            table.values().filter(|series| is_slight(series)).map(|series| series.last_time).collect();
        let middle = times.len() / 2;
        let (_, &mut newest_to_go, _) = times.select_nth_unstable(middle);
        table.retain(|_, series| !is_slight(series) || series.last_time > newest_to_go);
    }
    at_most(table.len() + 1, limits::SERIES, "measured flows")
}
