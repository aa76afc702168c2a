//! How closely the frames of one stream can follow one another: a staircase, which is tighter than the token
//! bucket around it (Le Boudec and Thiran, *Network Calculus*, 1.2.2).

use crate::traffic::Time;

/// A token bucket, for frames of one size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Bucket {
    /// The time in which it gains one frame, rounded down.
    pub(super) gap: Time,
    /// The time in which it fills, rounded up.
    pub(super) head: Time,
}

impl Bucket {
    /// `None` if it is too fast, or too deep, to hold a frame back.
    pub(super) fn new(rate_bps: u64, burst_bytes: u64, frame_bytes: i64) -> Option<Self> {
        let bits = |bytes: u64| u128::from(bytes) * 8_000_000_000;
        let gap = Time::try_from(bits(frame_bytes as u64) / u128::from(rate_bps)).ok()?;
        let head = Time::try_from(bits(burst_bytes).div_ceil(rate_bps.into())).ok()?;
        (gap > 0 && head < 1 << 56).then_some(Self { gap, head })
    }

    fn count(self, time: Time) -> i64 {
        (time + self.head) / self.gap
    }

    fn nth(self, frame: i64) -> Time {
        ((frame + 1).saturating_mul(self.gap) - self.head).max(0)
    }
}

/// The frames of one stream at one place, counted in frames of its largest size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Pattern {
    pub(super) period: Time,
    pub(super) frames: i64,
    /// How far the delay from the talker to here can vary.
    pub(super) jitter: Time,
    /// The talker's bucket. It is full at each release, because it is at least as fast as the stream.
    pub(super) pacing: Option<Bucket>,
    /// The bucket of an asynchronous shaper just before this place, or of the talker's credit.
    pub(super) regulator: Option<Bucket>,
}

impl Pattern {
    /// The most frames within a time of this length, both ends included.
    pub(super) fn count(&self, time: Time) -> i64 {
        let span = time + self.jitter;
        let (releases, rest) =
            if span < self.period { (0, span) } else { (span / self.period, span % self.period) };
        let of_last = self.pacing.map_or(self.frames, |pacing| pacing.count(rest).min(self.frames));
        let released = releases.saturating_mul(self.frames).saturating_add(of_last);
        self.regulator.map_or(released, |regulator| regulator.count(time).min(released))
    }

    /// The least time from a frame to the one that is so many behind it.
    fn nth(&self, frame: i64) -> Time {
        let in_release = self.pacing.map_or(0, |pacing| pacing.nth(frame % self.frames));
        let released = (frame / self.frames).saturating_mul(self.period) + in_release - self.jitter;
        self.regulator.map_or(released, |regulator| regulator.nth(frame).max(released))
    }

    /// Where [`Self::count`] rises after `time`, and by how many frames.
    pub(super) fn steps_after(&self, time: Time) -> impl Iterator<Item = (Time, i64)> {
        let together = if self.pacing.or(self.regulator).is_some() { 1 } else { self.frames };
        let frames = (self.count(time)..).step_by(together as usize);
        frames.map(move |frame| (self.nth(frame), together))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_steps_are_those_of_the_count() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2_000 {
            let frames = random.i64(1..6);
            let period = random.i64(frames * 5..200);
            let mut bucket = || {
                let gap = random.i64(1..=period / frames);
                random.bool().then(|| Bucket { gap, head: gap + random.i64(0..3 * gap) })
            };
            let (pacing, regulator) = (bucket(), bucket());
            let pattern = Pattern { period, frames, jitter: random.i64(0..300), pacing, regulator };
            let from = random.i64(0..50);
            for time in (from..500).step_by(7) {
                let steps = pattern.steps_after(from).take_while(|&(at, _)| at <= time);
                let stepped = pattern.count(from) + steps.map(|(_, frames)| frames).sum::<i64>();
                assert_eq!(stepped, pattern.count(time), "{pattern:?} from {from} to {time}");
            }
        }
    }
}
