//! What a listener's latency, jitter and deadline mean in terms of windows.
//!
//! The search works this out with numbers, and Z3 with unknowns. Both take it from here.

use super::kinds::{Gating, Origin};
use super::timing::Tail;
use crate::problem::{Bounds, Demand, Time};

/// A point in time, known or unknown.
pub(crate) trait Instant: Clone {
    /// So long after the start of the period.
    fn at(time: Time) -> Self;
    fn plus(&self, time: Time) -> Self;
}

impl Instant for Time {
    fn at(time: Time) -> Self {
        time
    }

    fn plus(&self, time: Time) -> Self {
        self + time
    }
}

/// The time from the later of `since` and `or_since` to `until`, which may be `most` at most.
pub(crate) struct Delay<T> {
    pub(crate) since: T,
    pub(crate) or_since: Option<T>,
    pub(crate) until: T,
    pub(crate) most: Time,
}

impl Delay<Time> {
    fn length(&self) -> Time {
        self.until - self.or_since.map_or(self.since, |other| other.max(self.since))
    }
}

/// When the first and the last frame of a release have reached a listener.
#[derive(Clone, Copy)]
pub(crate) struct Arrival<T> {
    latest: [T; 2],
    /// For frames that were released as late as can be, and moved back by that much.
    soonest: [T; 2],
}

impl Arrival<Time> {
    /// Over two last hops. After a link failure either copy may be the only one.
    pub(crate) fn hull(self, other: Self) -> Self {
        Self {
            latest: [0, 1].map(|frame| self.latest[frame].max(other.latest[frame])),
            soonest: [0, 1].map(|frame| self.soonest[frame].min(other.soonest[frame])),
        }
    }
}

/// The release that waits longest for the talker's window.
pub(crate) struct Release<T> {
    gating: Gating,
    time: T,
    /// How much later a release can be that leaves through the same window.
    spread: Time,
}

impl<T: Instant> Release<T> {
    /// For a talker's window that opens at `start`, lasts for `length` and repeats with `every`.
    /// `delay` is [`Gating::late_release`].
    pub(crate) fn new(gating: Gating, start: &T, length: Time, every: Time, delay: Time) -> Self {
        let head_start = gating.head_start(every) + delay;
        Self { gating, time: start.plus(-head_start), spread: head_start + gating.late_start(length) }
    }

    /// Through a last hop whose window opens at `start` and lasts for `length`.
    pub(crate) fn arrival(&self, start: &T, length: Time, tail: &Tail) -> Arrival<T> {
        Arrival {
            latest: tail.most.map(|most| start.plus(self.gating.late_start(length) + most)),
            soonest: tail.least.map(|least| start.plus(least - self.spread)),
        }
    }

    /// The condition that the last frame has arrived `most` after `origin`.
    pub(crate) fn arrives_by(&self, arrival: &Arrival<T>, origin: Origin, most: Time) -> Delay<T> {
        let since = match origin {
            Origin::Release => self.time.clone(),
            Origin::PeriodStart => T::at(0),
        };
        Delay { since, or_since: None, until: arrival.latest[1].clone(), most }
    }

    /// The conditions that the first frame, and the last, come at most `most` later by `late` than by
    /// `soon`. No frame arrives before its release.
    pub(crate) fn jitter(&self, late: &Arrival<T>, soon: &Arrival<T>, most: Time) -> [Delay<T>; 2] {
        [0, 1].map(|frame| Delay {
            since: soon.soonest[frame].clone(),
            or_since: Some(self.time.clone()),
            until: late.latest[frame].clone(),
            most,
        })
    }
}

impl Release<Time> {
    /// The lowest latency and jitter with which the conditions hold.
    pub(crate) fn worst(&self, arrival: &Arrival<Time>) -> Bounds {
        let [first, last] = self.jitter(arrival, arrival, 0);
        Bounds {
            latency: self.arrives_by(arrival, Origin::Release, 0).length(),
            jitter: first.length().max(last.length()),
        }
    }
}

/// The limits that one listener must get.
#[derive(Clone, Copy)]
pub(crate) struct Terms {
    /// Its latency and its deadline.
    pub(crate) arrival: [(Origin, Time); 2],
    pub(crate) jitter: Time,
}

/// By how much a worst case stays within its [`Terms`]. A negative time breaks them.
pub(crate) struct Slack {
    pub(crate) latency: Time,
    pub(crate) jitter: Time,
    /// Of the limits that count from the start of the period.
    pub(crate) deadline: Time,
}

impl Slack {
    pub(crate) fn is_enough(&self) -> bool {
        self.latency >= 0 && self.jitter >= 0 && self.deadline >= 0
    }
}

impl Terms {
    /// For the listener at `index`.
    pub(crate) fn new(gating: Gating, demand: &Demand, index: usize) -> Self {
        let Bounds { latency, jitter } = demand.limit(index);
        Self { arrival: [(Origin::Release, latency), gating.deadline(demand)], jitter }
    }

    /// Whether the jitter can break its limit while the latency keeps its own.
    pub(crate) fn limits_jitter(&self) -> bool {
        let [(_, latency), _] = self.arrival;
        self.jitter < latency
    }

    /// For a talker's window that opens at `start`.
    pub(crate) fn slack(&self, worst: Bounds, start: Time) -> Slack {
        let mut slack = Slack { latency: Time::MAX, jitter: self.jitter - worst.jitter, deadline: Time::MAX };
        for (origin, most) in self.arrival {
            match origin {
                Origin::Release => slack.latency = slack.latency.min(most - worst.latency),
                Origin::PeriodStart => slack.deadline = slack.deadline.min(most - start - worst.latency),
            }
        }
        slack
    }
}
