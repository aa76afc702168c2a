//! Clock synchronization (3.2).
//!
//! Everyone hears a broadcast at nearly the same moment, the access point too. Later references say when
//! it did, so no transmission lies on the path that limits the precision.

use std::collections::VecDeque;

use crate::Parameters;
use crate::parameters::nanos;
use crate::wire::Reference;

/// The rate is fitted to so many references.
const FITTED: usize = 64;
/// With fewer, all of them count.
const FEWEST_TO_CHOOSE_FROM: usize = 8;
/// No crystal is worse.
const MOST_DRIFT: f64 = 1e-3;
/// While it is corrected, the clock runs at half its speed at least.
const MOST_SLEW: f64 = 0.5;
/// A clock that is further off does not count as synchronized. If it is behind, it steps forward.
const TOLERANCE_NS: f64 = 5e6;

pub(crate) struct Master {
    parameters: Parameters,
    /// Of the next.
    number: u32,
    /// The newest first: the beacon's time, and when it was heard.
    recent: VecDeque<(u64, u64)>,
}

impl Master {
    pub(crate) fn new(parameters: Parameters, number: u32) -> Self {
        Self { parameters, number, recent: vec![(0, 0); usize::from(parameters.omission_degree) + 1].into() }
    }

    /// For the beacon with this time, if one is due.
    pub(crate) fn reference(&mut self, time: u64) -> Option<Reference> {
        self.recent
            .front()
            .filter(|&&(last, _)| last == 0 || time - last >= nanos(self.parameters.sync_period))?;
        let reference =
            Reference { number: self.number, stamps: self.recent.iter().map(|&(_, heard)| heard).collect() };
        self.number = self.number.wrapping_add(1);
        self.recent.pop_back();
        self.recent.push_front((time, 0));
        Some(reference)
    }

    /// Only the first copy counts, so a replay moves nothing.
    pub(crate) fn hear(&mut self, time: u64, received: u64) {
        self.recent.iter_mut().filter(|entry| **entry == (time, 0)).for_each(|(_, heard)| *heard = received);
    }
}

/// One piece of the virtual clock.
#[derive(Debug, Clone, Copy)]
struct Piece {
    local: u64,
    group: u64,
    /// How much faster than the local clock it runs.
    drift: f64,
    /// What it makes up for, and over how long.
    error: f64,
    correction_ns: f64,
}

impl Piece {
    fn read(&self, local: u64) -> u64 {
        let elapsed = local.saturating_sub(self.local);
        let gained =
            elapsed as f64 * self.drift + self.error * (elapsed as f64 / self.correction_ns).min(1.0);
        (self.group + elapsed).saturating_add_signed(gained.floor() as i64)
    }
}

/// The group's time as a continuous, piecewise linear function of the local time.
#[derive(Default)]
pub(crate) struct VirtualClock {
    /// References that await the master's stamp: their numbers, and when they came.
    heard: VecDeque<(u32, u64)>,
    /// The same moments by the local clock and by the master's.
    pairs: VecDeque<(u64, u64)>,
    piece: Option<Piece>,
}

impl VirtualClock {
    pub(crate) fn read(&self, local: u64) -> Option<u64> {
        self.piece.map(|piece| piece.read(local))
    }

    pub(crate) fn is_synchronized(&self) -> bool {
        !self.pairs.is_empty() && self.piece.is_some_and(|piece| piece.error.abs() <= TOLERANCE_NS)
    }

    /// For another master. The clock runs on meanwhile.
    pub(crate) fn forget_master(&mut self) {
        (self.heard, self.pairs) = Default::default();
    }

    pub(crate) fn handle(&mut self, reference: &Reference, received: u64, now: u64, parameters: &Parameters) {
        let stamp_of = |number: u32| {
            reference.stamps.get(reference.number.wrapping_sub(number).wrapping_sub(1) as usize).copied()
        };
        let known = self.pairs.back().copied();
        // The master may not have heard its last reference yet, so that waits for the next.
        self.heard.retain(|&(number, local)| {
            self.pairs.extend(stamp_of(number).filter(|&stamp| stamp > 0).map(|stamp| (local, stamp)));
            stamp_of(number) == Some(0)
        });
        self.heard.push_back((reference.number, received));
        self.pairs.drain(..self.pairs.len().saturating_sub(FITTED));
        if let Some(&newest) = self.pairs.back().filter(|&&newest| Some(newest) != known) {
            self.adjust(newest, now, nanos(parameters.sync_period) as f64);
        }
    }

    fn adjust(&mut self, (local, group): (u64, u64), now: u64, period: f64) {
        let since = |time: u64, origin: u64| time.wrapping_sub(origin).cast_signed() as f64;
        // Each pair's age, and how far the master was then ahead, both beside the newest.
        let points: Vec<_> = self
            .pairs
            .iter()
            .map(|pair| (since(pair.0, local), since(pair.1, group) - since(pair.0, local)))
            .collect();
        let Line { ahead, drift } = Line::along_the_promptest(&points);
        let target = group.saturating_add_signed((ahead + since(now, local) * (1.0 + drift)) as i64);
        let group =
            self.read(now).filter(|&current| since(target, current) <= TOLERANCE_NS).unwrap_or(target);
        let error = since(target, group);
        self.piece = Some(Piece {
            local: now,
            group,
            drift,
            error,
            correction_ns: period.max(error.abs() / MOST_SLEW),
        });
    }
}

/// How far the master is ahead at age 0, and how fast that grows.
#[derive(Clone, Copy)]
struct Line {
    ahead: f64,
    drift: f64,
}

impl Line {
    /// Medians, because a stamp is now and then late by far more than the others vary.
    fn through(points: &[(f64, f64)]) -> Self {
        let slopes = points.iter().zip(&points[points.len().div_ceil(2)..]).filter(|(a, b)| b.0 > a.0);
        let drift = median(slopes.map(|(a, b)| (b.1 - a.1) / (b.0 - a.0))).clamp(-MOST_DRIFT, MOST_DRIFT);
        Self::with_drift(points, drift)
    }

    /// A busy station stamps most broadcasts late, and none early. So only the earlier half counts. The
    /// first choice of that half rests on a rate that the late ones have bent, so there is a second.
    fn along_the_promptest(points: &[(f64, f64)]) -> Self {
        let refit = |line: Self| {
            let is_prompt = |point: &(f64, f64)| point.1 - line.drift * point.0 >= line.ahead;
            Self::through(&Vec::from_iter(points.iter().copied().filter(is_prompt)))
        };
        let line = Self::through(points);
        if points.len() < FEWEST_TO_CHOOSE_FROM {
            return line;
        }
        let Self { drift, .. } = refit(line);
        refit(Self::with_drift(points, drift))
    }

    fn with_drift(points: &[(f64, f64)], drift: f64) -> Self {
        Self { ahead: median(points.iter().map(|point| point.1 - drift * point.0)), drift }
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).map_or(0.0, |upper| (upper + values[(values.len() - 1) / 2]) / 2.0)
}
