//! The most that stays which come and go can add up to.

use std::collections::BTreeMap;

use num_integer::Integer;

use crate::traffic::{Span, Time};

/// A sweep has at most so many repetitions of stays, unless the stays themselves are more.
const MOST_REPETITIONS: Time = 1 << 16;

/// An amount that a stream holds for a time.
#[derive(Clone, Copy)]
pub(super) struct Stay {
    pub(super) stream: usize,
    pub(super) amount: i64,
    /// When, and how often that recurs. `None` if it is there at all times.
    pub(super) time: Option<(Span, Time)>,
}

impl Stay {
    /// The most that all its repetitions hold at once.
    pub(super) fn most(&self) -> i64 {
        self.time.map_or(self.amount, |(span, period)| self.amount.saturating_mul(span.width() / period + 1))
    }

    /// Its first beginning in a cycle of `modulus`, and the step to the next. That has every real repetition,
    /// and more where `modulus` is no multiple of its period. `None` if it then covers the whole cycle.
    fn folded(&self, modulus: Time) -> Option<(Span, Time)> {
        let (span, period) = self.time?;
        let step = period.gcd(&modulus);
        (span.width() < step).then(|| (span.shifted(span.lo.rem_euclid(step) - span.lo), step))
    }

    fn at(&self, instant: Time, modulus: Time) -> i64 {
        match self.folded(modulus) {
            Some((span, step)) if (instant - span.lo).rem_euclid(step) > span.width() => 0,
            Some(_) => self.amount,
            None => self.most(),
        }
    }
}

pub(super) fn sum(amounts: impl Iterator<Item = i64>) -> i64 {
    amounts.fold(0, i64::saturating_add)
}

/// A bound on the sum of some stays, and the instant of the cycle for which it was found.
pub(super) struct Peak {
    pub(super) amount: i64,
    instant: Time,
    modulus: Time,
}

impl Peak {
    /// The sweep over a long cycle is left out if a short one shows that the sum stays within `enough`.
    pub(super) fn of(stays: &[Stay], enough: i64) -> Self {
        let mut periods: BTreeMap<Time, Time> = BTreeMap::new();
        for (_, period) in stays.iter().filter_map(|stay| stay.time) {
            *periods.entry(period).or_default() += 1;
        }
        let shortest = periods.keys().next().copied().unwrap_or(1);
        let quick = sweep(stays, shortest);
        if quick.amount <= enough {
            return quick;
        }
        let repetitions = |modulus: Time| {
            sum(periods.iter().map(|(period, count)| count.saturating_mul(modulus / period.gcd(&modulus))))
        };
        let longest = periods.keys().fold(shortest, |modulus, period| {
            let longer = modulus.checked_mul(period / period.gcd(&modulus));
            longer
                .filter(|&longer| longer < 1 << 58 && repetitions(longer) <= MOST_REPETITIONS)
                .unwrap_or(modulus)
        });
        if longest == shortest {
            return quick;
        }
        std::cmp::min_by_key(quick, sweep(stays, longest), |peak| peak.amount)
    }

    /// What each stream adds to it, the largest last.
    pub(super) fn shares(&self, stays: &[Stay]) -> Vec<(usize, i64)> {
        let mut by_stream: BTreeMap<usize, i64> = BTreeMap::new();
        for stay in stays {
            let share = by_stream.entry(stay.stream).or_default();
            *share = share.saturating_add(stay.at(self.instant, self.modulus));
        }
        let mut shares: Vec<_> = by_stream.into_iter().filter(|&(_, share)| share > 0).collect();
        shares.sort_by_key(|&(_, share)| share);
        shares
    }
}

fn sweep(stays: &[Stay], modulus: Time) -> Peak {
    let mut held = 0i128;
    let mut changes = Vec::with_capacity(2 * stays.len());
    for stay in stays {
        let folded = stay.folded(modulus).filter(|&(_, step)| modulus / step <= MOST_REPETITIONS);
        let Some((span, step)) = folded else {
            held += i128::from(stay.most());
            continue;
        };
        for span in (0..modulus / step).map(|n| span.shifted(n * step)) {
            changes.push((span.lo, stay.amount));
            if span.hi < modulus {
                changes.push((span.hi + 1, -stay.amount));
            } else {
                held += i128::from(stay.amount);
                changes.push((span.hi + 1 - modulus, -stay.amount));
            }
        }
    }
    // What leaves at an instant comes before what arrives then.
    changes.sort_unstable();
    let mut highest = (held, 0);
    for (instant, change) in changes {
        held += i128::from(change);
        if held > highest.0 {
            highest = (held, instant);
        }
    }
    Peak { amount: highest.0.try_into().unwrap_or(i64::MAX), instant: highest.1, modulus }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_peak_is_that_of_trying_every_instant_or_safely_above() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut exact = 0;
        for _ in 0..2_000 {
            let stay = |stream| {
                let from = random.i64(-50..50);
                let span = Span::new(from, from + random.i64(0..12));
                Stay {
                    stream,
                    amount: random.i64(1..9),
                    time: Some((span, random.choice([8, 12, 24, 60]).unwrap())),
                }
            };
            let stays: Vec<Stay> = (0..6).map(stay).collect();
            let held_at = |instant: Time| {
                let held = |stay: &Stay| {
                    let (span, period) = stay.time.unwrap();
                    stay.amount * span.meetings(Span::at(instant), period).count() as i64
                };
                stays.iter().map(held).sum::<i64>()
            };
            let real = (0..120).map(held_at).max().unwrap();
            let peak = Peak::of(&stays, 0);
            assert!(peak.amount >= real && Peak::of(&stays, i64::MAX).amount >= real);
            assert_eq!(peak.shares(&stays).iter().map(|(_, share)| share).sum::<i64>(), peak.amount);
            exact += usize::from(peak.amount == real);
        }
        assert!(exact > 1_200, "{exact}");
    }
}
