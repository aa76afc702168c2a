//! What is known of one topic from one talker, and how that changes its needs.

use serde::{Deserialize, Serialize};
use takt_model::{Nanos, Origin};

use crate::flows::Needs;
use crate::measure::{Cadence, Measured};

/// A reservation shrinks after this many measurements in a row have needed under half of it.
const SLOW_WINDOWS: u32 = 30;

/// Its figures include the margin.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Lesson {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) pace: Option<Pace>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) size: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    datagram_bytes: Option<u32>,
    /// The most samples that have come together, if that is well over its typical burst.
    #[serde(skip_serializing_if = "Option::is_none")]
    longest_burst: Option<u32>,
    /// Most of its samples take more than a frame.
    #[serde(rename = "large", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_mostly_large: bool,
    /// It was listened to, and sent too rarely to have a period.
    #[serde(rename = "sparse", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_sparse: bool,
    /// Its stream has dropped frames. Nothing is assumed of it again, and its longest burst counts.
    #[serde(rename = "exceeded", skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_exceeded: bool,
    /// The fastest of the latest slow measurements, and their number.
    #[serde(skip)]
    slowdown: Option<(Pace, u32)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Pace {
    pub(super) period_ns: Nanos,
    pub(super) burst: u32,
}

impl Pace {
    /// The period is four fifths of the measured one, cut to two digits.
    fn with_margin(cadence: Cadence) -> Self {
        // Rounding first keeps 9.99 ms and 10.01 ms from giving two figures.
        let measured = to_two_digits(cadence.period.0 + cadence.period.0 / 200);
        Self { period_ns: Nanos(to_two_digits(measured - measured / 5)), burst: cadence.burst }
    }

    fn covers(self, cadence: Cadence) -> bool {
        cadence.burst <= self.burst && self.rate() >= cadence.rate()
    }

    fn rate(self) -> f64 {
        f64::from(self.burst) / self.period_ns.0 as f64
    }

    fn covering(self, other: Self) -> Self {
        Self { period_ns: self.period_ns.min(other.period_ns), burst: self.burst.max(other.burst) }
    }
}

fn to_two_digits(number: u64) -> u64 {
    let unit = 10u64.pow(number.max(1).ilog10().saturating_sub(1));
    (number - number % unit).max(1)
}

impl Lesson {
    /// A type that announces no more than this keeps its room, even if its samples have been smaller.
    pub(crate) const ONE_FRAME_BYTES: u32 = 1_400;

    pub(super) fn has_figures_of(&self, other: &Self) -> bool {
        Self { slowdown: other.slowdown, ..*self } == *other
    }

    pub(crate) fn has_pace(&self) -> bool {
        self.pace.is_some()
    }

    /// A faster pace counts at once, and a much slower one when it has lasted.
    pub(crate) fn note_cadence(&mut self, cadence: Cadence) {
        let needed = Pace::with_margin(cadence);
        let earlier = self.slowdown.take();
        self.is_sparse = false;
        self.pace = Some(match self.pace {
            None => needed,
            Some(pace) if !pace.covers(cadence) => pace.covering(needed),
            Some(pace) if 2.0 * needed.rate() > pace.rate() => pace,
            Some(pace) => {
                match earlier.map_or((needed, 1), |(slow, count)| (slow.covering(needed), count + 1)) {
                    (slow, SLOW_WINDOWS..) => slow,
                    slowdown => {
                        self.slowdown = Some(slowdown);
                        pace
                    }
                }
            }
        });
    }

    /// A meter lets two releases come together.
    pub(crate) fn note_longest_burst(&mut self, burst: u32) {
        if self.pace.is_some_and(|pace| burst > pace.burst.saturating_mul(2)) {
            self.longest_burst = self.longest_burst.max(Some(burst));
        }
    }

    /// The margin is an eighth and 16 bytes. A size never shrinks, since large samples may be rare.
    pub(crate) fn note_sizes(&mut self, measured: &Measured) {
        if self.size.is_none_or(|size| size < measured.size) {
            self.size = Some(measured.size.saturating_add(measured.size / 8 + 16));
        }
        self.datagram_bytes =
            self.datagram_bytes.max(Some(measured.datagram_bytes).filter(|&bytes| bytes > 0));
    }

    /// A stated figure stays. A measured one takes the place of an assumed one.
    pub(crate) fn applied_to(&self, announced: Needs) -> Needs {
        let mut needs = announced;
        needs.datagram_bytes = self.datagram_bytes;
        needs.is_mostly_large = self.is_mostly_large;
        needs.is_sparse = self.is_sparse;
        needs.has_exceeded = self.has_exceeded;
        let origins = &mut needs.origins;
        if origins.period_ns != Some(Origin::Stated) {
            if let Some(pace) = self.pace {
                needs.period_ns = Some(pace.period_ns);
                origins.period_ns = Some(Origin::Measured);
                let burst = pace.burst.max(self.longest_burst.unwrap_or(0));
                if origins.burst != Some(Origin::Stated) || burst > needs.burst {
                    needs.burst = burst;
                    origins.burst = Some(Origin::Measured);
                }
                if origins.latency_ns != Some(Origin::Stated) {
                    needs.latency_ns = announced.latency_ns.into_iter().chain(needs.period_ns).min();
                    origins.latency_ns = Some(Origin::Assumed);
                }
            } else if self.has_exceeded {
                needs.period_ns = None;
                origins.period_ns = None;
            }
        }
        if origins.size != Some(Origin::Stated) {
            if let Some(size) = self.size {
                needs.size = announced.size.filter(|&bytes| bytes <= Self::ONE_FRAME_BYTES).max(Some(size));
                origins.size = Some(Origin::Measured);
            } else if self.has_exceeded {
                needs.size = None;
                origins.size = None;
            }
        }
        needs
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn after(lesson: &mut Lesson, micros: u64, burst: u32) -> (u64, u32) {
        lesson.note_cadence(Cadence { period: Nanos(micros * 1000), burst, span: Duration::from_secs(1) });
        lesson.pace.map(|pace| (pace.period_ns.0 / 1000, pace.burst)).unwrap()
    }

    #[test]
    fn a_pace_grows_at_once_and_shrinks_only_when_the_slowdown_lasts() {
        let mut lesson = Lesson::default();
        assert_eq!(after(&mut lesson, 9_990, 1), (8_000, 1));
        assert_eq!(after(&mut lesson, 8_500, 1), (8_000, 1));
        assert_eq!(after(&mut lesson, 1_000, 2), (800, 2));
        for round in 1..2 * SLOW_WINDOWS {
            let micros = if round == SLOW_WINDOWS { 1_000 } else { 10_000 };
            assert_eq!(after(&mut lesson, micros, 2), (800, 2));
        }
        assert_eq!(after(&mut lesson, 20_000, 1), (8_000, 2));
    }
}
