//! From the gaps between a flow's samples to its period and its burst.

use std::ops::RangeInclusive;
use std::time::Duration;

use takt_model::{Nanos, limits};

/// A period is given only once it has been seen this often.
pub(super) const LEAST_PERIODS: u64 = 5;
/// Samples that follow each other faster than this may be one release.
pub(super) const BACK_TO_BACK: Duration = Duration::from_millis(1);
const BACK_TO_BACK_NS: u64 = BACK_TO_BACK.as_nanos() as u64;
/// Less time than this holds one burst, and no period.
const LEAST_SPAN_NS: u64 = 10_000_000;
/// A gap of more typical ones than this is a pause.
const PAUSE_IN_GAPS: u64 = 8;
/// Gaps of one length that are rarer than this are pauses too.
const LEAST_RECURRENCES: u64 = 2;

/// How a flow typically sends: `burst` samples together, once in each period.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cadence {
    pub(crate) period: Nanos,
    pub(crate) burst: u32,
    /// For how long it has sent so, without its pauses.
    pub(crate) span: Duration,
}

impl Cadence {
    /// In samples a nanosecond.
    pub(crate) fn rate(self) -> f64 {
        f64::from(self.burst) / self.period.0 as f64
    }
}

/// A histogram with four classes to each doubling, so that its size does not grow with the samples.
#[derive(Debug, Default)]
pub(super) struct Gaps(Vec<Class>);

#[derive(Debug)]
struct Class {
    number: u32,
    count: u64,
    total_ns: u64,
}

impl Class {
    fn mean_ns(&self) -> u64 {
        self.total_ns / self.count
    }
}

impl Gaps {
    pub(super) fn add(&mut self, gap: Duration) {
        let gap = Nanos::from(gap).min(limits::TIME).0;
        let number = class_of(gap);
        match self.0.binary_search_by_key(&number, |class| class.number) {
            Ok(place) => {
                let class = &mut self.0[place];
                class.count += 1;
                class.total_ns = class.total_ns.saturating_add(gap);
            }
            Err(place) => self.0.insert(place, Class { number, count: 1, total_ns: gap }),
        }
    }

    /// `None` if there are too few gaps.
    pub(super) fn cadence(&self) -> Option<Cadence> {
        let typical = self.typical_gap()?;
        let sum = |range: RangeInclusive<u64>| {
            let classes = self.0.iter().filter(|class| range.contains(&class.mean_ns()));
            classes.fold((0, 0u64), |(count, ns), class| {
                (count + class.count, ns.saturating_add(class.total_ns))
            })
        };
        let (_, span_ns) = sum(0..=PAUSE_IN_GAPS * typical);
        // A lost or skipped sample must not lengthen the period.
        let (periods, between_ns) = sum(typical / 4 + 1..=typical + typical / 2);
        let (followers, within_ns) = sum(0..=BACK_TO_BACK_NS.min(typical / 4));
        if periods < LEAST_PERIODS || span_ns < LEAST_SPAN_NS {
            return None;
        }
        let followers_each = (followers + periods / 2) / periods;
        let period = between_ns / periods + followers_each.saturating_mul(within_ns / followers.max(1));
        Some(Cadence {
            period: Nanos(period.clamp(1, limits::TIME.0)),
            burst: (followers_each + 1).try_into().unwrap_or(u32::MAX),
            span: Duration::from_nanos(span_ns),
        })
    }

    /// The gap from one release to the next. In a flow of bursts most gaps lie within a release, and
    /// most of the time between two.
    fn typical_gap(&self) -> Option<u64> {
        let most_gaps = self.median(|class| class.count)?;
        if most_gaps >= BACK_TO_BACK_NS {
            return Some(most_gaps);
        }
        self.median(|class| if class.count >= LEAST_RECURRENCES { class.total_ns } else { 0 })
    }

    fn median(&self, weight: fn(&Class) -> u64) -> Option<u64> {
        let total: u128 = self.0.iter().map(|class| u128::from(weight(class))).sum();
        let mut so_far = 0;
        let middle = self.0.iter().find(|class| {
            so_far += u128::from(weight(class));
            2 * so_far > total
        });
        middle.map(Class::mean_ns)
    }
}

/// All gaps below a microsecond share the first class.
fn class_of(gap_ns: u64) -> u32 {
    let gap_ns = gap_ns.max(1 << 10);
    let doublings = gap_ns.ilog2();
    4 * doublings + (gap_ns >> (doublings - 2) & 3) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The period in microseconds, and the burst.
    fn cadence_of(micros: impl IntoIterator<Item = u64>) -> Option<(u64, u32)> {
        let mut gaps = Gaps::default();
        micros.into_iter().for_each(|gap| gaps.add(Duration::from_micros(gap)));
        gaps.cadence().map(|cadence| (cadence.period.0 / 1000, cadence.burst))
    }

    #[test]
    fn bursts_of_any_length_are_told_from_their_period() {
        for (period, burst) in [(125, 1), (10_000, 1), (100_000, 2), (100_000, 4), (33_000, 300)] {
            let release = (1..burst).map(|_| 12).chain([period - 12 * u64::from(burst - 1)]);
            let gaps = std::iter::repeat_n(release, 200).flatten();
            assert_eq!(cadence_of(gaps), Some((period, burst)));
        }
    }

    #[test]
    fn jitter_losses_and_pauses_leave_the_period_as_it_is() {
        for seed in 0..20 {
            let mut random = fastrand::Rng::with_seed(seed);
            let gaps = (0..500).map(|_| match random.u8(..100) {
                0 => random.u64(1_000_000..60_000_000),
                1..10 => 20_000,
                _ => random.u64(9_000..=11_000),
            });
            let (period, burst) = cadence_of(gaps).unwrap();
            assert!((9_800..=10_200).contains(&period) && burst == 1, "seed {seed}: {period}, {burst}");
        }
    }

    #[test]
    fn a_few_samples_or_one_burst_give_no_figure() {
        assert_eq!(cadence_of([]), None);
        assert_eq!(cadence_of([100_000; 4]), None);
        assert_eq!(cadence_of([100_000; 5]), Some((100_000, 1)));
        assert_eq!(cadence_of([20; 100]), None);
        assert_eq!(cadence_of([0; 100]), None);
    }
}
