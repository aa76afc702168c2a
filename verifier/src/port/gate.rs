//! One queue's gate, and how fast it drains traffic.

use std::cell::Cell;

use crate::traffic::{Span, Time, Unbounded, Work};

/// Windows that one analysis of a port may step through before it gives up.
const STEPS: i64 = 50_000_000;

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

#[derive(Clone)]
pub(crate) struct Gate {
    /// The shortest time after which the gate repeats, which may be less than the cycle.
    pub(crate) period: Time,
    pub(crate) windows: Vec<Window>,
    pub(crate) always_open: bool,
    longest: Time,
    /// The queues that are open together with this one at some time.
    pub(crate) companions: u8,
}

impl Gate {
    pub(crate) fn new(cycle: &Cycle, queue: usize) -> Self {
        let bit = 1 << queue;
        let mut windows = cycle.windows(|gates| gates & bit != 0);
        let longest = windows.iter().map(|window| window.length()).max().unwrap_or(0);
        let always_open = longest == cycle.length;
        let (count, period) = shortest_repeat(&windows, cycle.length);
        windows.truncate(count);
        let open_entries = cycle.entries.iter().filter(|(gates, _)| gates & bit != 0);
        Self {
            period: if always_open { 1 } else { period },
            windows,
            always_open,
            longest,
            companions: open_entries.fold(0, |all, (gates, _)| all | gates) & !bit,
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

    /// The first time from `now` at which a frame can start, and end before the gate closes.
    pub(crate) fn next_start(&self, now: Time, duration: Time) -> Result<Time, Unbounded> {
        Ok(self.finish(now, Work::of(1, duration), false)? - duration)
    }

    pub(crate) fn is_open_throughout(&self, from: Time, until: Time) -> bool {
        self.always_open || self.windows_from(from).next().is_some_and(|w| w.from == from && until <= w.until)
    }

    /// The times in `part` of a window at which a frame can still start.
    pub(crate) fn starts_within(&self, part: Window, duration: Time) -> Option<Span> {
        let closes = if self.always_open { Time::MAX } else { self.windows_from(part.from).next()?.until };
        Some(Span::new(part.from, (part.until - 1).min(closes - duration)))
            .filter(|starts| starts.lo <= starts.hi)
    }

    /// By when a backlog that exists at `now` is gone, in whatever order its frames stand.
    ///
    /// With `other_queues`, part of the work belongs to queues that are open at the same time.
    pub(crate) fn finish(&self, now: Time, mut work: Work, other_queues: bool) -> Result<Time, Unbounded> {
        const HORIZON: Time = 1 << 61;
        if self.always_open {
            return Some(now + work.time).filter(|&end| end < HORIZON / 4).ok_or(Unbounded::Backlog);
        }
        if work.longest > self.longest {
            return Err(Unbounded::NoWindow);
        }
        for window in self.windows_from(now).take_while(|window| window.until < HORIZON) {
            let length = window.length();
            if work.time <= length {
                return Ok(window.from + work.time);
            }
            self.spend(1)?;
            // The link idles only once the frame in front no longer fits.
            work.time -= (length - work.longest + 1).max(0);
            if !other_queues {
                work.frames -= length / work.longest;
                work.time = work.time.min(work.frames.saturating_mul(work.longest));
            }
        }
        Err(Unbounded::Backlog)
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
