//! Counts what arrives, and judges it.

use std::collections::BTreeMap;

use takt_model::Nanos;

use crate::flow::{Flow, Source};
use crate::queues::Fill;
use crate::topology::Topology;
use crate::{Latency, QueuePeak, Reception, Throughput, Transmission, Verdict};

/// All that is counted, over all runs.
pub(crate) struct Tallies {
    pub(crate) flows: Vec<Tally>,
    /// By port and queue.
    pub(crate) peaks: Vec<[Fill; 8]>,
}

impl Tallies {
    pub(crate) fn note_fill(&mut self, port: usize, queue: usize, fill: Fill) {
        let peak = &mut self.peaks[port][queue];
        *peak = Fill { frames: peak.frames.max(fill.frames), bytes: peak.bytes.max(fill.bytes) };
    }

    pub(crate) fn queue_peaks(&self, topology: &Topology) -> Vec<QueuePeak> {
        let mut peaks = Vec::new();
        for (port, fills) in topology.ports.iter().zip(&self.peaks) {
            for (queue, &Fill { frames, bytes }) in
                (0..).zip(fills).skip(1).filter(|(_, fill)| fill.frames > 0)
            {
                peaks.push(QueuePeak { port: port.name.clone(), queue, frames, bytes });
            }
        }
        peaks
    }
}

/// One flow, over all runs.
pub(crate) struct Tally {
    pub(crate) sent: u64,
    pub(crate) listeners: Vec<Arrivals>,
    /// `None` unless the flow is traced.
    pub(crate) trace: Option<Vec<Transmission>>,
}

#[derive(Clone, Default)]
pub(crate) struct Arrivals {
    pub(crate) count: u64,
    /// Those that came while the talkers were sending.
    pub(crate) in_run: u64,
    /// Losses of finished runs that cuts explain, and those that they do not.
    pub(crate) excused: u64,
    pub(crate) unexcused: u64,
    sum: u128,
    /// The shortest and the longest latency of each frame of a release.
    spreads: Vec<Option<(u64, u64)>>,
    histogram: BTreeMap<u64, u64>,
}

impl Arrivals {
    pub(crate) fn record(&mut self, index: usize, latency: u64) {
        self.sum += u128::from(latency);
        if self.spreads.len() <= index {
            self.spreads.resize(index + 1, None);
        }
        let (low, high) = self.spreads[index].unwrap_or((latency, latency));
        self.spreads[index] = Some((low.min(latency), high.max(latency)));
        // Four digits keep the table small however long the run.
        let step = 10u64.pow(latency.max(1).ilog10().saturating_sub(3));
        *self.histogram.entry(latency.next_multiple_of(step)).or_default() += 1;
    }

    fn latency(&self) -> Option<Latency> {
        let spreads = || self.spreads.iter().flatten().copied();
        let max = spreads().map(|(_, high)| high).max()?;
        let histogram: Vec<_> =
            self.histogram.iter().map(|(&up_to, &n)| (Nanos(up_to.min(max)), n)).collect();
        let mut below = 0;
        let &(p99_ns, _) = histogram.iter().find(|&&(_, frames)| {
            below += frames;
            below * 100 >= self.count * 99
        })?;
        Some(Latency {
            min_ns: Nanos(spreads().map(|(low, _)| low).min()?),
            mean_ns: Nanos((self.sum / u128::from(self.count)) as u64),
            p99_ns,
            max_ns: Nanos(max),
            jitter_ns: Nanos(spreads().map(|(low, high)| high - low).max()?),
            histogram,
        })
    }
}

impl Tally {
    pub(crate) fn new(flow: &Flow, traced: bool) -> Self {
        Self {
            sent: 0,
            listeners: vec![Arrivals::default(); flow.listeners.len()],
            trace: traced.then(Vec::new),
        }
    }

    /// Books the losses of a run that has ended. `excuses` is asked only if there are any.
    pub(crate) fn close_run(&mut self, excuses: impl FnOnce() -> Vec<bool>) {
        let missing = |at: &Arrivals| self.sent - at.count - at.excused - at.unexcused;
        if self.listeners.iter().any(|arrivals| missing(arrivals) > 0) {
            for (arrivals, is_excused) in self.listeners.iter_mut().zip(excuses()) {
                let lost = missing(arrivals);
                *if is_excused { &mut arrivals.excused } else { &mut arrivals.unexcused } += lost;
            }
        }
    }

    /// Empty for a best-effort flow.
    pub(crate) fn receptions(&self, flow: &Flow) -> Vec<Reception> {
        let Source::Planned { stream, offset, .. } = flow.source else { return Vec::new() };
        let pairs = flow.listeners.iter().zip(&self.listeners);
        let receptions = pairs.map(|(listener, arrivals)| {
            let latency = arrivals.latency();
            let verdict = match &latency {
                _ if arrivals.unexcused > 0 => Verdict::Lost,
                Some(seen) if seen.max_ns > listener.latency => Verdict::Late,
                Some(seen) if stream.deadline_ns.is_some_and(|due| offset + seen.max_ns.0 > due.0) => {
                    Verdict::MissedDeadline
                }
                Some(seen) if seen.jitter_ns > listener.jitter => Verdict::Jitter,
                _ if arrivals.excused > 0 => Verdict::CutOff,
                None => Verdict::Silent,
                Some(_) => Verdict::Held,
            };
            Reception {
                stream: flow.name.to_owned(),
                listener: listener.name.to_owned(),
                sent: self.sent,
                lost: self.sent - arrivals.count,
                latency,
                latency_bound_ns: listener.latency,
                jitter_bound_ns: listener.jitter,
                verdict,
            }
        });
        receptions.collect()
    }

    /// `None` for a stream. `time` is that of all runs.
    pub(crate) fn throughput(&self, flow: &Flow, time: u64) -> Option<Throughput> {
        let Source::BestEffort { frame_bytes, .. } = flow.source else { return None };
        let arrivals = self.listeners.first()?;
        let mbps = |frames: u64| (frames as f64 * f64::from(frame_bytes) * 8e6 / time as f64).round() / 1e3;
        Some(Throughput {
            flow: flow.name.to_owned(),
            sent: self.sent,
            dropped: self.sent - arrivals.count,
            offered_mbps: mbps(self.sent),
            delivered_mbps: mbps(arrivals.in_run),
        })
    }
}
