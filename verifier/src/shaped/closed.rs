//! The time that a port's gates take from a queue without windows, at the worst phase.
//!
//! A busy period loses most if it begins as a gap does (Zhao, Pop, Zheng and Li, *Timing analysis of AVB
//! traffic in TSN networks using network calculus*, 2018).

use super::curve::Change;
use crate::port::{Closing, Gates, Window};
use crate::traffic::Time;

/// With more gaps than this in a cycle, they are taken to come all at once.
const MOST_GAPS: usize = 2_048;

/// What decides when a queue and those above it can start frames.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Contenders {
    /// The queue, and the higher ones that are ever open with it.
    pub(super) queues: u8,
    /// The time of their longest frame.
    pub(super) longest: Time,
    /// The other queues whose frames can be on the link when those open, and the time of their longest.
    pub(super) blockers: u8,
    pub(super) blocking: Time,
    /// Whether a preempted frame can still be under way at any opening.
    pub(super) resumes: bool,
}

#[derive(Clone)]
pub(super) struct Closed {
    pub(super) cycle: Time,
    /// The time of a cycle that is not lost.
    pub(super) open: Time,
    /// For each number of successive gaps: the least open time between them, and the most that they last.
    steps: Vec<(Time, Time)>,
}

impl Closed {
    /// `None` if the contenders can always start.
    pub(super) fn for_frames(gates: &Gates, contenders: Contenders) -> Option<Self> {
        let mut windows = gates.cycle.windows(|open| open & contenders.queues == contenders.queues);
        if windows.iter().any(|window| window.length() == gates.cycle.length) {
            return None;
        }
        let queues = (0..8).filter(|queue| contenders.queues >> queue & 1 == 1);
        let needed =
            queues.map(|queue| gates.closing.open_time_needed(queue, contenders.longest)).max().unwrap_or(1);
        let blockers = Blockers::new(gates, contenders);
        for window in &mut windows {
            window.from += blockers.at(window.from);
            // The link may idle once the frame in front no longer fits.
            window.until -= if blockers.overruns { 0 } else { needed };
        }
        windows.retain(|window| window.length() > 0);
        Some(Self::around(&windows, gates.cycle.length))
    }

    /// For the credit of a queue, which is frozen only while its own gate is closed.
    pub(super) fn for_credit(gates: &Gates, queue: usize) -> Self {
        Self::around(&gates.cycle.windows(|open| open >> queue & 1 == 1), gates.cycle.length)
    }

    fn around(windows: &[Window], cycle: Time) -> Self {
        let open = windows.iter().map(|window| window.length()).sum();
        let count = windows.len();
        if count == 0 || count > MOST_GAPS {
            return Self { cycle, open, steps: vec![(0, cycle - open)] };
        }
        // Gap n lies before window n, and both are listed for two cycles.
        let before = |index: usize| windows[(index + count - 1) % count].until;
        let gap = |index: usize| (windows[index % count].from - before(index)).rem_euclid(cycle);
        let gaps: Vec<Time> = (0..2 * count).map(gap).collect();
        let lengths: Vec<Time> = windows.iter().chain(windows).map(|window| window.length()).collect();
        let mut steps = vec![(Time::MAX, 0); count];
        for first in 0..count {
            let mut between = 0;
            let mut lost = 0;
            for ((step, gap), length) in steps.iter_mut().zip(&gaps[first..]).zip(&lengths[first..]) {
                lost += gap;
                *step = (step.0.min(between), step.1.max(lost));
                between += length;
            }
        }
        Self { cycle, open, steps }
    }

    /// The most by which the gaps delay a busy period, beyond their share of each cycle.
    pub(super) fn latency(&self) -> Time {
        let share =
            |between: Time| i128::from(between) * i128::from(self.cycle - self.open) / i128::from(self.open);
        self.steps.iter().map(|&(between, lost)| lost - share(between) as Time).max().unwrap_or(0)
    }

    /// The gaps without end, as work that keeps a link of `mbps` busy.
    pub(super) fn changes(&self, mbps: i64) -> impl Iterator<Item = Change> {
        (0..).flat_map(move |cycles: Time| {
            let mut lost_before = 0;
            self.steps.iter().flat_map(move |&(between, lost)| {
                let from = cycles * self.cycle + between;
                let closes = from + std::mem::replace(&mut lost_before, lost);
                [
                    Change { at: closes, jump: 0, slope: mbps },
                    Change { at: from + lost, jump: 0, slope: -mbps },
                ]
            })
        })
    }
}

/// When frames of other queues can start.
struct Blockers {
    /// For each queue, or for all of them together on a port that overruns.
    windows: Vec<Vec<Window>>,
    contenders: Contenders,
    overruns: bool,
    cycle: Time,
}

impl Blockers {
    fn new(gates: &Gates, contenders: Contenders) -> Self {
        let overruns = matches!(gates.closing, Closing::Overrun { .. });
        let sets = match overruns {
            true => vec![contenders.blockers],
            false => (0..8).map(|queue| 1 << queue & contenders.blockers).filter(|&set| set != 0).collect(),
        };
        let windows = sets.into_iter().map(|set| gates.cycle.windows(|open| open & set != 0)).collect();
        Self { windows, contenders, overruns, cycle: gates.cycle.length }
    }

    /// For how long a frame that has started before `time` can hold the link from then on.
    fn at(&self, time: Time) -> Time {
        let Contenders { blocking, resumes, .. } = self.contenders;
        let behind = |windows: &Vec<Window>| {
            let first = windows.first()?.from;
            let before = first + (time - 1 - first).rem_euclid(self.cycle);
            let window = windows[windows.partition_point(|window| window.from <= before) - 1];
            let left = if window.length() == self.cycle { Time::MAX } else { window.until - before - 1 };
            Some(if self.overruns { blocking - 1 + left.min(0) } else { left.min(blocking) })
        };
        if resumes { blocking } else { self.windows.iter().filter_map(behind).fold(0, Time::max) }
    }
}
