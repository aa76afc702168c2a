//! One queue's gate, and how fast it drains traffic.

use std::cell::Cell;

use super::closing::Closing;
use crate::traffic::{Served, Span, Time, Unbounded, Work};

/// Windows that one analysis of a port may step through before it gives up.
const STEPS: i64 = 50_000_000;

/// No backlog is followed beyond this time, which is far from overflow.
const HORIZON: Time = 1 << 61;
/// A backlog that outlasts a repetition of its gate by so many windows is served by whole repetitions.
const STEPPED_WINDOWS: usize = 16;

thread_local! {
    static STEPS_LEFT: Cell<i64> = const { Cell::new(STEPS) };
}

pub(crate) fn renew_budget() {
    STEPS_LEFT.set(STEPS);
}

/// A time during which a gate is open.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Window {
    pub(crate) from: Time,
    pub(crate) until: Time,
}

impl Window {
    pub(crate) fn length(self) -> Time {
        self.until - self.from
    }
}

/// A checked gate list.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Cycle {
    pub(crate) base: Time,
    pub(crate) length: Time,
    pub(crate) entries: Vec<(u8, Time)>,
}

impl Cycle {
    /// When `is_open` holds, in order. Each window begins within the first cycle.
    pub(crate) fn windows(&self, is_open: impl Fn(u8) -> bool) -> Vec<Window> {
        let mut windows: Vec<Window> = Vec::new();
        let mut now = self.base;
        for &(gates, duration) in &self.entries {
            match windows.last_mut() {
                _ if !is_open(gates) => {}
                Some(last) if last.until == now => last.until += duration,
                _ => windows.push(Window { from: now, until: now + duration }),
            }
            now += duration;
        }
        if let [first, .., last] = &mut windows[..]
            && first.from == self.base
            && last.until == now
        {
            last.until += first.length();
            windows.remove(0);
        }
        windows
    }
}

/// What the end of a [`Gate`]'s window means.
#[derive(Clone, Copy)]
enum Edge {
    /// A frame must have ended by then.
    End,
    /// A frame must have started before. The latest times are those of [`Self::End`]: a gate that lets
    /// frames start at more times makes none of them later.
    Overrun,
    /// A frame must have started before, and the gate closes `spill` later. No frame is shorter than `shortest`.
    GuardBand { spill: Time, shortest: Time },
}

#[derive(Clone)]
pub(crate) struct Gate {
    /// The shortest time after which the gate repeats, which may be less than the cycle.
    pub(crate) period: Time,
    /// Without their guard bands, where the port has fixed ones.
    pub(crate) windows: Vec<Window>,
    edge: Edge,
    pub(crate) always_open: bool,
    longest: Time,
    /// The queues that are open together with this one at some time.
    pub(crate) companions: u8,
}

impl Gate {
    pub(crate) fn new(cycle: &Cycle, queue: usize, closing: &Closing) -> Self {
        let bit = 1 << queue;
        let mut windows = cycle.windows(|gates| gates & bit != 0);
        let always_open = windows.iter().any(|window| window.length() == cycle.length);
        let edge = match closing {
            Closing::Lookahead => Edge::End,
            Closing::Overrun { .. } => Edge::Overrun,
            Closing::GuardBand(bands) => {
                let spill = bands.of(queue) - 1;
                windows.iter_mut().for_each(|window| window.until -= spill);
                windows.retain(|window| window.length() > 0);
                Edge::GuardBand { spill, shortest: bands.shortest_frame }
            }
        };
        let longest = windows.iter().map(|window| window.length()).max().unwrap_or(0);
        let (count, period) = shortest_repeat(&windows, cycle.length);
        windows.truncate(count);
        let open_entries = cycle.entries.iter().filter(|(gates, _)| gates & bit != 0);
        Self {
            period: if always_open { 1 } else { period },
            windows,
            edge,
            always_open,
            longest,
            companions: open_entries.fold(0, |all, (gates, _)| all | gates) & !bit,
        }
    }

    /// How much of a window must be left for a frame of this duration to start.
    pub(crate) fn needs(&self, duration: Time) -> Time {
        match self.edge {
            Edge::End => duration,
            Edge::Overrun | Edge::GuardBand { .. } => 1,
        }
    }

    /// By when a frame that starts in `window`, and takes up to `duration`, has ended.
    pub(crate) fn latest_end(&self, window: Window, duration: Time) -> Time {
        window.until - self.needs(duration) + duration
    }

    /// Whether all of `work` surely starts in a window of which `length` is left.
    fn holds(&self, work: Work, length: Time) -> bool {
        match self.edge {
            Edge::End | Edge::Overrun => work.time <= length,
            Edge::GuardBand { shortest, .. } => {
                (work.time - shortest).min((work.frames - 1).saturating_mul(work.longest)) < length
            }
        }
    }

    /// The least that such a window takes from a backlog which outlasts it.
    pub(crate) fn serves(&self, length: Time, longest_frame: Time) -> Served {
        match self.edge {
            Edge::End | Edge::Overrun => Served::of(length, longest_frame),
            Edge::GuardBand { .. } => Served { time: length, frames: (length - 1) / longest_frame + 1 },
        }
    }

    pub(crate) fn spend(&self, steps: i64) -> Result<(), Unbounded> {
        let left = STEPS_LEFT.get().saturating_sub(steps);
        STEPS_LEFT.set(left);
        if left < 0 { Err(Unbounded::Backlog) } else { Ok(()) }
    }

    /// What is left of the window at `now`, and every later one. There must be a window.
    fn windows_from(&self, now: Time) -> impl Iterator<Item = Window> {
        let since = now - self.windows[0].from;
        // Division is slow, and most times lie in the first repetition.
        let mut shift =
            if (0..self.period).contains(&since) { 0 } else { since.div_euclid(self.period) * self.period };
        let mut index = self.windows.partition_point(|window| window.until + shift <= now);
        std::iter::from_fn(move || {
            if index == self.windows.len() {
                index = 0;
                shift += self.period;
            }
            let window = self.windows[index];
            index += 1;
            Some(Window { from: now.max(window.from + shift), until: window.until + shift })
        })
    }

    /// The first time from `now` at which the gate lets a frame start.
    pub(crate) fn next_start(&self, now: Time, duration: Time) -> Result<Time, Unbounded> {
        let needed = self.needs(duration);
        Ok(self.finish(now, Work::of(1, needed), false)? - needed)
    }

    pub(crate) fn is_open_throughout(&self, from: Time, until: Time) -> bool {
        let spill = if let Edge::GuardBand { spill, .. } = self.edge { spill } else { 0 };
        self.always_open
            || self.windows_from(from).next().is_some_and(|w| w.from == from && until <= w.until + spill)
    }

    /// What is left of `times` from the first at which the gate is open.
    pub(crate) fn open_part(&self, times: Span) -> Option<Span> {
        if self.windows.is_empty() {
            return None;
        }
        let opens = if self.always_open { times.lo } else { self.windows_from(times.lo).next()?.from };
        (opens <= times.hi).then_some(Span::new(opens, times.hi))
    }

    /// The times in `part` of a window at which a frame can still start.
    pub(crate) fn starts_within(&self, part: Window, duration: Time) -> Option<Span> {
        let closes = if self.always_open { Time::MAX } else { self.windows_from(part.from).next()?.until };
        Some(Span::new(part.from, (part.until - 1).min(closes - self.needs(duration))))
            .filter(|starts| starts.lo <= starts.hi)
    }

    /// By when a backlog that exists at `now` is gone, in whatever order its frames stand.
    ///
    /// With `other_queues`, part of the work belongs to queues that are open at the same time.
    pub(crate) fn finish(&self, now: Time, mut work: Work, other_queues: bool) -> Result<Time, Unbounded> {
        if self.always_open {
            return Some(now + work.time).filter(|&end| end < HORIZON / 4).ok_or(Unbounded::Backlog);
        }
        if self.windows.is_empty() || !self.holds(Work::of(1, work.longest), self.longest) {
            return Err(Unbounded::NoWindow);
        }
        let mut windows = self.windows_from(now);
        let mut stepped = 0;
        while let Some(window) = windows.next().filter(|window| window.until < HORIZON) {
            let length = window.length();
            if self.holds(work, length) {
                return Ok(window.from + work.time);
            }
            self.spend(1)?;
            work.serve(self.serves(length, work.longest), other_queues);
            stepped += 1;
            if stepped == self.windows.len() + STEPPED_WINDOWS {
                windows = self.windows_from(self.serve_repetitions(window.until, &mut work, other_queues)?);
            }
        }
        Err(Unbounded::Backlog)
    }

    /// When `work` ends, if the first window from `now` on holds it whatever its last frame is.
    pub(crate) fn finish_in_one_window(&self, now: Time, work: Work) -> Option<Time> {
        if self.always_open || self.windows.is_empty() {
            return None;
        }
        let window = self.windows_from(now).next()?;
        let of_any_frames = Work { frames: Time::MAX, ..work };
        self.holds(of_any_frames, window.length()).then_some(window.from + work.time)
    }

    /// Goes on from the end of a window by as many whole repetitions as surely leave work for one more
    /// window. The work and the budget end up as they would window by window. Returns the new time.
    fn serve_repetitions(&self, now: Time, work: &mut Work, other_queues: bool) -> Result<Time, Unbounded> {
        let by_window = || self.windows.iter().map(|window| self.serves(window.length(), work.longest));
        let time: Time = by_window().map(|served| served.time).sum();
        let frames: i64 = by_window().map(|served| served.frames).sum();
        let mut repetitions = ((work.time - self.longest - 1) / time).min((HORIZON - 1 - now) / self.period);
        if !other_queues {
            repetitions = repetitions.min((work.frames - self.longest / work.longest - 1) / frames);
        }
        let repetitions = repetitions.max(0);
        self.spend(repetitions * self.windows.len() as i64)?;
        work.serve(Served { time: repetitions * time, frames: repetitions * frames }, other_queues);
        Ok(now + repetitions * self.period)
    }

    /// The longest that a backlog lasts, at whatever phase it begins.
    pub(crate) fn longest_backlog(&self, work: Work, other_queues: bool) -> Result<Time, Unbounded> {
        const SLICES: Time = 64;
        let mut longest = self.finish(0, work, other_queues)?;
        if self.always_open {
            return Ok(longest);
        }
        let next_window = self.windows.iter().skip(1).map(|window| window.from);
        for (window, next) in self.windows.iter().zip(next_window.chain([self.windows[0].from + self.period]))
        {
            // Up to `safe` the work ends within this window. Later phases are bounded in slices.
            let safe = window.from.max(window.until - work.time);
            let stride = work.longest * (1 + (window.until - safe) / work.longest / SLICES);
            let mut slice = Span::new(window.until - work.longest + 1, next);
            while slice.hi > safe {
                longest = longest.max(self.finish(slice.hi, work, other_queues)? - slice.lo.max(safe + 1));
                slice = Span::new(slice.lo - stride, slice.lo - 1);
            }
        }
        Ok(longest.max(work.time))
    }
}

fn shortest_repeat(windows: &[Window], cycle: Time) -> (usize, Time) {
    let total = windows.len();
    let repeats_after = |&count: &usize| {
        let period = cycle / (total / count) as Time;
        total.is_multiple_of(count)
            && period * (total / count) as Time == cycle
            && (windows.iter().zip(&windows[count..]))
                .all(|(a, b)| a.from + period == b.from && a.length() == b.length())
    };
    (1..=total / 2)
        .find(repeats_after)
        .map_or((total, cycle), |count| (count, cycle / (total / count) as Time))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The end of the backlog, and the windows before the last.
    fn window_by_window(gate: &Gate, now: Time, mut work: Work, other_queues: bool) -> (Time, i64) {
        for (window, steps) in gate.windows_from(now).zip(0..) {
            if work.time <= window.length() {
                return (window.from + work.time, steps);
            }
            work.serve(Served::of(window.length(), work.longest), other_queues);
        }
        unreachable!("the windows never end")
    }

    #[test]
    fn whole_repetitions_give_the_same_end_at_the_same_cost() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut long_backlogs = 0;
        for _ in 0..5_000 {
            let entries: Vec<_> =
                (0..random.usize(2..9)).map(|index| (1 << (index % 2), random.i64(1..400))).collect();
            let length = entries.iter().map(|(_, duration)| duration).sum();
            let cycle = Cycle { base: random.i64(0..length), length, entries };
            let gate = Gate::new(&cycle, random.usize(..2), &Closing::Lookahead);
            let mut some_frames = || Work::of(random.i64(1..300), random.i64(1..=gate.longest));
            let work = some_frames().and(some_frames());
            let now = random.i64(-5_000..5_000);
            let other_queues = random.bool();
            renew_budget();
            let end = gate.finish(now, work, other_queues).unwrap();
            let steps = STEPS - STEPS_LEFT.get();
            assert_eq!((end, steps), window_by_window(&gate, now, work, other_queues), "{work:?} at {now}");
            long_backlogs += usize::from(steps > 100);
        }
        assert!(long_backlogs > 1_000, "{long_backlogs}");
    }
}
