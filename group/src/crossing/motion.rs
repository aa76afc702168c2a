//! How a vehicle moves. The figures are those of the paper's robots where it gives any.

use crate::wire::{Input, Output};

/// Each vehicle steers once in this time, and predictions go in the same steps.
pub(crate) const TICK: u64 = 10_000_000;
const SECONDS: f32 = TICK as f32 / 1e9;
const TOP_SPEED: f32 = 3.0;
const ACCELERATION: f32 = 2.0;
const BRAKING: f32 = 3.79;
/// From the marking at which a vehicle asks to join, to the crossing.
const APPROACH: f32 = 6.0;
/// Of the crossing and of a vehicle together.
const LENGTH: f32 = 1.5;
/// A waiting vehicle stands this far before the crossing.
const MARGIN: f32 = 0.1;

/// In metres and seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Motion {
    /// To the crossing. It is negative from there on.
    pub distance: f32,
    /// Along its road, from 0 to 3 m/s.
    pub speed: f32,
}

impl Motion {
    pub(crate) const AT_THE_MARKING: Self = Self { distance: APPROACH, speed: TOP_SPEED };
    pub(crate) const WAITING: Self = Self { distance: MARGIN, speed: 0.0 };

    /// Whether any part of the vehicle is on the crossing.
    pub fn is_inside(self) -> bool {
        self.distance <= 0.0 && !self.has_crossed()
    }

    /// Whether all of the vehicle has left the crossing.
    pub fn has_crossed(self) -> bool {
        self.distance < -LENGTH
    }

    pub(crate) fn can_stop(self) -> bool {
        self.distance - self.speed * self.speed / (2.0 * BRAKING) >= MARGIN / 2.0
    }

    fn at_speed(self, speed: f32) -> Self {
        Self { distance: self.distance - speed * SECONDS, speed }
    }

    /// One tick at full throttle.
    pub(crate) fn going(self) -> Self {
        self.at_speed((self.speed + ACCELERATION * SECONDS).min(TOP_SPEED))
    }

    /// One tick of driving up to the crossing, and stopping there.
    pub(crate) fn holding(self) -> Self {
        let faster = self.going();
        let has_room = faster.distance - faster.speed * faster.speed / (2.0 * BRAKING) >= MARGIN;
        if has_room { faster } else { self.at_speed((self.speed - BRAKING * SECONDS).max(0.0)) }
    }

    /// After holding for `time`. It stands still long before the limit.
    pub(crate) fn held_for(self, time: u64) -> Self {
        (0..(time / TICK).min(2_000)).fold(self, |motion, _| motion.holding())
    }

    /// At full throttle: the times until it enters the crossing, and until it has left.
    pub(crate) fn passage(self) -> (u64, u64) {
        let course = || std::iter::successors(Some(self), |motion| Some(motion.going()));
        let until = |is_there: fn(Self) -> bool| {
            course().take_while(|&motion| !is_there(motion)).count() as u64 * TICK
        };
        (until(|motion| motion.distance <= 0.0), until(Self::has_crossed))
    }

    pub(crate) fn write(self, out: &mut Output) {
        out.put(self.distance.to_be_bytes()).put(self.speed.to_be_bytes());
    }

    pub(crate) fn read(input: &mut Input) -> Option<Self> {
        let (distance, speed) = (f32::from_bits(input.u32()?), f32::from_bits(input.u32()?));
        ((-2.0 * LENGTH..=APPROACH).contains(&distance) && (0.0..=TOP_SPEED).contains(&speed))
            .then_some(Self { distance, speed })
    }
}
