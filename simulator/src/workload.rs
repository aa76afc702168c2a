//! Which stretch of time a run covers.

use takt_model::{InputError, Nanos};

use crate::chance::Chance;
use crate::error::require;
use crate::flow::{Flow, Source};
use crate::limits;
use crate::topology::Topology;

/// How often the flows send, and how many transmissions that causes. It decides how long a run can be.
pub(crate) struct Workload {
    /// `None` if it is too long to be of use.
    pub(crate) hyperperiod: Option<u64>,
    /// For each flow: the time between releases, and the transmissions that one causes.
    work: Vec<(f64, f64)>,
    /// The period and the offset of each stream, slowest first.
    streams: Vec<(u64, u64)>,
}

impl Workload {
    pub(crate) fn new(topology: &Topology, flows: &[Flow]) -> Self {
        let (mut work, mut streams) = (Vec::new(), Vec::new());
        for flow in flows {
            let hops = flow.hops.len().max(flow.listeners.len()) as f64;
            work.push(match flow.source {
                Source::Planned { stream, offset, .. } => {
                    streams.push((stream.period_ns.0, offset));
                    (stream.period_ns.0 as f64, hops * f64::from(stream.frames))
                }
                Source::BestEffort { mean_gap, .. } => (mean_gap.max(1.0), hops),
            });
        }
        streams.sort_unstable_by(|a, b| b.cmp(a));
        let cycles = topology.ports.iter().filter_map(|port| Some(port.list?.cycle_ns.0));
        let hyperperiod =
            cycles.chain(streams.iter().map(|&(period, _)| period)).try_fold(1, |all: u64, one| {
                all.checked_mul(one / num_integer::gcd(all, one)).filter(|&all| all <= limits::START_NS)
            });
        Self { hyperperiod, work, streams }
    }

    /// Two hyperperiods and at least `least`, or as much of that as takes `budget` transmissions. Up
    /// to ten times the budget is spent if that lets the slowest stream send.
    pub(crate) fn duration(&self, least: u64, budget: f64) -> u64 {
        let rate: f64 = self.work.iter().map(|(gap, transmissions)| transmissions / gap).sum();
        let slowest = self.streams.first().map_or(0, |&(period, _)| period);
        let affordable = ((budget / rate) as u64).max(slowest.min((10.0 * budget / rate) as u64));
        let wanted = self.hyperperiod.map_or(u64::MAX, |hyperperiod| least.max(2 * hyperperiod));
        wanted.min(affordable).clamp(1, takt_model::limits::TIME.0)
    }

    /// The most that these flows cause in one run.
    pub(crate) fn transmissions(&self, flows: impl Iterator<Item = usize>, duration: u64) -> f64 {
        flows.map(|flow| self.work[flow]).map(|(gap, sent)| (duration as f64 / gap).ceil() * sent).sum()
    }

    pub(crate) fn afford(&self, duration: u64, runs: usize) -> Result<(), InputError> {
        let all = self.transmissions(0..self.work.len(), duration) * runs as f64;
        require(all <= limits::TRANSMISSIONS, "duration", || {
            let (duration, limit) = (Nanos(duration), limits::TRANSMISSIONS);
            format!("{runs} runs of {duration} take {all} transmissions, and the limit is {limit}")
        })
    }

    /// The nominal run starts at the epoch, and the others anywhere in the hyperperiod. Those take
    /// turns to catch a release of the streams that a run could miss.
    pub(crate) fn start(&self, run: u32, duration: u64, chance: &mut Chance) -> u64 {
        let Some(start) = chance.below(self.hyperperiod.unwrap_or(limits::START_NS)) else { return 0 };
        let slow = self.streams.partition_point(|&(period, _)| period > duration);
        let Some(turn) = (run as usize - 1).checked_rem(slow) else { return start };
        let (period, offset) = self.streams[turn];
        (start / period + 1) * period + offset - chance.below(duration).unwrap_or(0)
    }
}
