//! How often a stream's windows repeat. This decides how long gate lists become.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::gathering::nested_periods;
use crate::problem::{Demand, MILLISECOND, Time, Topology, ceil_div, gcd, lcm};
use crate::reservation::Shape;
use crate::timetable::Timetable;

/// A cycle of up to this many of the shortest period makes a list of ordinary length.
const SHORT_CYCLE: Time = 64;
/// Slow streams take a window in one of these cycles, and leave it empty most of the time.
const STANDARD_CYCLES: [Time; 3] = [MILLISECOND, 10 * MILLISECOND, 100 * MILLISECOND];
/// Such a window may cost one part in this many of the link.
const NEGLIGIBLE: Time = 200;
/// And none is added to a port whose windows already take this share of its time.
const CROWDED: f64 = 0.25;
/// A window that repeats more often to keep the cycle short may cost one part in this many.
const AFFORDABLE: Time = 16;
/// Or this, if the cycle is not long yet.
const MODEST: Time = 50;
const MOST_LANE_PERIODS: usize = 10;

/// What the periods of all streams have in common, from which the periods of their gates follow.
#[derive(Debug, Clone, Copy)]
pub(crate) struct GatePeriods {
    /// The greatest common divisor of the periods that go well together. Those are called harmonic.
    base: Time,
    /// Whether the hyperperiod is too long to be the cycle.
    has_long_hyperperiod: bool,
    /// The hyperperiod of the fast streams, if the others would stretch it too far.
    short_cycle: Option<Time>,
    /// A cycle into which every slot is folded, because the gate lists have run full.
    common_cycle: Option<Time>,
    /// Whether more streams will follow.
    is_open_ended: bool,
}

impl GatePeriods {
    /// `running` are the gate periods in use. With `open_ended`, more streams will follow.
    pub(crate) fn new<'a>(
        running: impl Iterator<Item = Time>,
        new: impl Iterator<Item = &'a Demand>,
        open_ended: bool,
    ) -> Self {
        // Running gates set the base, then streams that cannot wait for a lane, then the majority.
        let mut votes: BTreeMap<Time, (bool, bool, usize)> =
            running.map(|every| (every, (true, true, 0))).collect();
        for demand in new.filter(|demand| demand.time_aware) {
            let vote = votes.entry(demand.period).or_default();
            *vote = (vote.0, vote.1 || demand.asked.jitter < demand.period / 16, vote.2 + 1);
        }
        let is_round = |period: Time| period % 1000 == 0;
        let mut periods: Vec<_> = votes
            .into_iter()
            .filter(|&(period, (runs, ..))| runs || !open_ended || is_round(period))
            .collect();
        periods
            .sort_by_key(|&(period, (runs, strict, count))| Reverse((runs, strict, is_round(period), count)));
        let mut base = 0;
        let mut hyperperiod = 0;
        let mut shortest = Time::MAX;
        let mut harmonic = Vec::new();
        for (period, _) in periods {
            if gcd(base, period) >= base.min(period).min(shortest).min(MILLISECOND) / 16 {
                base = gcd(base, period);
                hyperperiod = lcm(hyperperiod, period);
                shortest = shortest.min(period);
                harmonic.push(period);
            }
        }
        harmonic.sort_unstable();
        let is_short = |cycle: Time| cycle / SHORT_CYCLE <= shortest;
        let short_cycle = harmonic.into_iter().fold(0, |cycle, period| {
            Some(lcm(cycle, period)).filter(|&longer| is_short(longer)).unwrap_or(cycle)
        });
        let has_long_hyperperiod = !is_short(hyperperiod);
        Self {
            base: if base == 0 { MILLISECOND } else { base },
            has_long_hyperperiod,
            short_cycle: has_long_hyperperiod.then_some(short_cycle),
            common_cycle: None,
            is_open_ended: open_ended,
        }
    }

    /// For a crowded network, in which room counts for more than short gate lists.
    pub(crate) fn without_short_cycle(self) -> Self {
        Self { short_cycle: None, ..self }
    }

    /// With each cycle below the hyperperiod that the fastest of these streams have in common, from the longest.
    pub(crate) fn with_common_cycles<'a>(self, demands: impl Iterator<Item = &'a Demand>) -> Vec<Self> {
        let in_slots = demands.filter(|demand| demand.time_aware && self.is_harmonic(demand));
        let periods: BTreeSet<Time> = in_slots.map(|demand| demand.period).collect();
        let mut cycles: Vec<Time> = Vec::new();
        for period in periods {
            cycles.push(lcm(cycles.last().copied().unwrap_or(0), period));
        }
        cycles.dedup();
        cycles.pop();
        cycles.into_iter().rev().map(|cycle| Self { common_cycle: Some(cycle), ..self }).collect()
    }

    /// Whether a slot for this stream leaves room for the others' slots.
    pub(crate) fn is_harmonic(&self, demand: &Demand) -> bool {
        demand.period % self.base == 0
    }

    /// Periods for a slot's gates, best first. Each divides the stream's period.
    pub(crate) fn slot_periods(&self, topology: &Topology, table: &Timetable, shape: &Shape) -> Vec<Time> {
        let period = shape.period;
        let mut periods = Vec::from_iter(self.common_cycle.map(|cycle| gcd(period, cycle)));
        let standard = STANDARD_CYCLES.into_iter().filter(|&cycle| cycle < period && period % cycle == 0);
        if (self.has_long_hyperperiod || period > STANDARD_CYCLES[1])
            && shape.ports().all(|port| table.ports[port].share < CROWDED)
        {
            periods.extend(standard.clone().filter(|cycle| shape.longest() <= cycle / NEGLIGIBLE));
        }
        if self.is_open_ended {
            // Among streams that come and go, some would always stretch the cycle if each had its own period.
            let cycles = shape.ports().map(|port| table.cycle_with(topology, port, 0));
            let every = cycles.fold(gcd(period, STANDARD_CYCLES[1]), gcd);
            periods.extend(Some(every).filter(|every| shape.longest() <= every / MODEST));
        }
        let folded = self.short_cycle.filter(|cycle| period % cycle != 0).map(|cycle| gcd(period, cycle));
        periods.extend(folded.filter(|every| shape.longest() <= every / AFFORDABLE));
        periods.push(period);
        if self.has_long_hyperperiod
            || period > STANDARD_CYCLES[1]
            || shape.ports().any(|port| period % table.ports[port].cycle.max(1) != 0)
        {
            let cycles = shape.ports().map(|port| table.cycle_with(topology, port, 0));
            periods.push(cycles.fold(period, gcd));
            periods.extend(standard.rev());
            periods.push(gcd(period, self.base));
            // Prefer those that do not stretch any cycle much.
            periods.sort_by_cached_key(|&every| {
                shape.ports().any(|port| stretches(topology, table, port, every))
            });
        }
        without_repeats(periods)
    }

    /// Periods for a lane's gates, none above `longest`, best first.
    pub(crate) fn lane_periods(
        &self,
        topology: &Topology,
        table: &Timetable,
        shape: &Shape,
        frame: Time,
        longest: Time,
    ) -> Vec<Time> {
        let mates = shape.steps.iter().flat_map(|step| topology.schedule_mates(&step.port));
        let common = mates
            .flat_map(|&mate| &table.ports[mate].windows)
            .fold(0, |common, window| gcd(common, window.every));
        let grid = shape.steps.iter().map(|step| step.grid).fold(1, lcm);
        // Rarer windows than this save no bandwidth worth their latency and their longer cycle.
        let ample = longest.min(MILLISECOND.max(frame * NEGLIGIBLE));
        // Where each queue opens once in a cycle, the first window has set the period for all.
        let set = shape.ports().filter(|&port| topology.ports[port].limits.one_window_per_queue);
        let set = set.map(|port| table.cycle_with(topology, port, 0));
        let mut periods: Vec<Time> = set.filter(|&every| every > frame && every <= longest).take(1).collect();
        let shared_unit = match common {
            0 => self.base,
            _ => gcd(common, if common % self.base == 0 { self.base } else { 0 }),
        };
        for unit in [shared_unit, MILLISECOND] {
            let first_part = ceil_div(unit, ample.max(1));
            let parts = (first_part..first_part.saturating_mul(8).min(first_part + 10_000) + 64)
                .filter(|part| unit % part == 0);
            let multiples = [1, 2, 4, 5, 10, 20, 50, 100].into_iter().map(|factor| unit * factor);
            let mut family: Vec<Time> = parts.map(|part| unit / part).chain(multiples).collect();
            family.retain(|&every| every <= longest && every % grid == 0 && every > frame);
            family.sort_by_key(|&every| (every > ample, (every - ample).abs()));
            family.dedup();
            let rarer = family.split_off(family.partition_point(|&every| every <= ample));
            periods.extend(family.into_iter().take(MOST_LANE_PERIODS / 2).chain(rarer));
        }
        if self.is_open_ended && !topology.has_shapers {
            let nested = nested_periods(topology, shape, shared_unit);
            periods.sort_by_key(|every| !nested.contains(every));
        }
        periods
            .sort_by_cached_key(|&every| shape.ports().any(|port| stretches(topology, table, port, every)));
        without_repeats(periods).into_iter().take(MOST_LANE_PERIODS).collect()
    }
}

fn stretches(topology: &Topology, table: &Timetable, port: usize, every: Time) -> bool {
    let cycle = table.cycle_with(topology, port, every);
    let known = table.cycle_with(topology, port, 0);
    known != 0 && (cycle / known > SHORT_CYCLE || cycle / every > SHORT_CYCLE && cycle > known)
}

fn without_repeats(periods: Vec<Time>) -> Vec<Time> {
    let mut distinct = Vec::with_capacity(periods.len());
    for period in periods {
        if !distinct.contains(&period) {
            distinct.push(period);
        }
    }
    distinct
}
