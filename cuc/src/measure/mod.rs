//! What flows really send, from the datagrams that are heard or captured. No I/O.

mod gaps;
mod samples;
mod series;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

pub(crate) use gaps::Cadence;
pub(crate) use samples::Sender;
pub(crate) use series::{LEAST_SPAN, Measured, SWEEP_EVERY, Series};
use takt_model::MacAddress;

use crate::fault::{Fault, at_most};
use crate::limits;
use gaps::LEAST_PERIODS;
use samples::Sample;

/// A series that has been silent for so long is forgotten.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

/// A sender and its destination.
pub(crate) type SeriesId = (Sender, SocketAddr);

/// Times count from any one moment.
#[derive(Default)]
pub(crate) struct Measurements {
    /// Those of writers and services.
    named: HashMap<SeriesId, Series>,
    /// Those of hosts. They are kept apart, so that passing traffic cannot crowd out the others.
    plain: HashMap<SeriesId, Series>,
    is_capture: bool,
}

impl Measurements {
    /// They need no sweeps, and [`Self::finish`] gives figures for all their time.
    pub(crate) fn for_a_capture() -> Self {
        Self { is_capture: true, ..Self::default() }
    }

    /// Call it after a datagram has been added.
    pub(crate) fn note_dest_mac(&mut self, [source, destination]: [SocketAddr; 2], address: MacAddress) {
        let series = self.plain.get_mut(&(Sender::Host(source.ip()), destination));
        let is_one_hosts = address.0[0] & 1 == 0;
        series.filter(|_| is_one_hosts).into_iter().for_each(|series| series.dest_mac = Some(address));
    }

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
        let series = table.entry(id).or_insert_with(|| Series::new(source, time, self.is_capture));
        series.add(sample, datagram_bytes, time);
        Ok(())
    }

    pub(crate) fn get(&self, id: SeriesId) -> Option<&Series> {
        self.named.get(&id).or_else(|| self.plain.get(&id))
    }

    pub(crate) fn of_hosts(&self) -> impl Iterator<Item = (SeriesId, &Series)> {
        self.plain.iter().map(|(&id, series)| (id, series))
    }

    /// For live traffic: closes the windows that are long enough.
    pub(crate) fn sweep(&mut self, now: Duration) {
        for table in [&mut self.named, &mut self.plain] {
            table.retain(|_, series| now.saturating_sub(series.last_time) < LONGEST_SILENCE);
            table.values_mut().for_each(|series| series.sweep(now));
        }
    }

    pub(crate) fn finish(&mut self) {
        self.named.values_mut().chain(self.plain.values_mut()).for_each(Series::finish);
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
