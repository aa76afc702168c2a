//! The ways in which a stream can be served, and every rule in which they differ.

use takt_model::limits;

use crate::problem::{Demand, Queues, Time, ceil_div};

/// Queue 7 comes last, because some drivers keep it for gPTP.
const SLOT_QUEUES: [u8; 7] = [6, 5, 4, 3, 2, 1, 7];
/// A lane takes a whole queue at its talker, so it starts from the other end.
const LANE_QUEUES: [u8; 7] = [1, 2, 3, 4, 5, 6, 7];
/// A lane's streams are promised this many times their worst case, so that others can join it.
const LANE_HEADROOM: Time = 4;
/// Keeps the length of an absurd window from overflowing. No cycle holds so many frames.
const MOST_COLLECTED: i64 = 1 << 30;

/// How a stream is served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Service {
    /// It has a reservation: gate windows on each hop. The wired part of a radio stream has one too.
    Windows(Gating),
    /// It has a share of a queue on each hop, by priority or behind a shaper.
    Shared,
    /// It has a share of a radio channel's time, and uses no port.
    Airtime,
}

/// What to try first for a stream that could have a slot or a lane.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Preference {
    /// A slot, which gives the lowest latency and jitter.
    TightBounds,
    /// A lane, which needs fewer gate entries and suits any period.
    SharedWindows,
}

impl Service {
    /// The services that a stream may get, best first.
    pub(crate) fn candidates(demand: &Demand, preference: Preference) -> &'static [Self] {
        const SLOT: Service = Service::Windows(Gating::Slot);
        const LANE: Service = Service::Windows(Gating::WHOLE_LANE);
        if !demand.is_wired {
            return &[Self::Airtime];
        }
        // Whoever states offsets or a release delay has a slot in mind.
        let expects_slot = demand.offsets[0] > 0 || demand.release_delay > 0;
        match preference {
            _ if !Gating::Slot.suits(demand) => &[LANE],
            Preference::SharedWindows if !expects_slot => &[LANE, SLOT],
            _ => &[SLOT, LANE],
        }
    }

    /// The service of a stream that needs no windows, and so no engine.
    pub(crate) fn without_windows(demand: &Demand) -> Option<Self> {
        Self::candidates(demand, Preference::TightBounds)
            .iter()
            .copied()
            .find(|service| service.gating().is_none())
    }

    pub(crate) fn gating(self) -> Option<Gating> {
        match self {
            Self::Windows(gating) => Some(gating),
            Self::Shared | Self::Airtime => None,
        }
    }
}

/// How a stream uses its windows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Gating {
    /// A slot is one stream's own window on each hop. The talker releases when the first one opens.
    Slot,
    /// A lane is shared by the streams of one talker and queue. Frames come at any phase and wait at the
    /// talker, for up to `rounds` windows. Each hop passes on a window's whole load in one window.
    ///
    /// A window of a lane with one round holds all that its streams can release within `span`. With a
    /// `span` of 0, it holds one release of each.
    Lane { rounds: i64, span: Time },
}

/// What a limit on a frame's arrival counts from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin {
    Release,
    PeriodStart,
}

impl Gating {
    /// A lane whose every window holds one whole release.
    pub(crate) const WHOLE_LANE: Self = Self::spread_over(1);

    /// A lane that takes so many windows for one release.
    pub(crate) const fn spread_over(rounds: i64) -> Self {
        Self::Lane { rounds, span: 0 }
    }

    /// A lane whose talker's window, of this length, takes whatever has been released since the last.
    pub(crate) fn collecting(every: Time, length: Time) -> Self {
        Self::Lane { rounds: 1, span: every + length }
    }

    /// From the `rounds` of a reservation in a plan, whose longest window at the talker has `length`.
    pub(crate) fn from_rounds(rounds: Option<u32>, every: Time, length: Time) -> Self {
        match rounds {
            None => Self::Slot,
            Some(1) => Self::collecting(every, length),
            Some(rounds) => Self::spread_over(rounds.into()),
        }
    }

    /// Only a lane with one round does.
    pub(crate) fn takes_further_streams(self) -> bool {
        self.rounds() == Some(1)
    }

    /// The frames of one stream for which the windows are sized.
    pub(crate) fn frames(self, demand: &Demand) -> i64 {
        match self {
            Self::Lane { span: span @ 1.., .. } => {
                let releases = ceil_div(span + demand.release_delay, demand.period);
                demand.frames.saturating_mul(releases).min(MOST_COLLECTED)
            }
            _ => demand.frames,
        }
    }

    pub(crate) fn rounds(self) -> Option<u32> {
        match self {
            Self::Slot => None,
            Self::Lane { rounds, .. } => Some(rounds as u32),
        }
    }

    /// Whether the talker can release as this needs.
    pub(crate) fn suits(self, demand: &Demand) -> bool {
        self != Self::Slot || demand.time_aware
    }

    /// Whether one reservation can hold so many streams. `period` is that of the first.
    pub(crate) fn can_hold(self, streams: usize, period: Time, every: Time) -> bool {
        match self {
            Self::Slot => streams == 1 && period % every == 0,
            Self::Lane { rounds, .. } => (1..=i64::from(limits::FRAMES)).contains(&rounds),
        }
    }

    /// Whether frames wait in the talker's queue at all times, so that nothing else can use that queue.
    pub(crate) fn owns_talker_queue(self) -> bool {
        matches!(self, Self::Lane { .. })
    }

    pub(crate) fn preferred_queue(self, queues: Queues) -> u8 {
        let order = match self {
            Self::Slot => SLOT_QUEUES,
            Self::Lane { .. } => LANE_QUEUES,
        };
        order.into_iter().find(|queue| queues >> queue & 1 == 1).unwrap_or(order[0])
    }

    /// Whether a wait in a bridge costs enough to try other routes first. A lane's frames wait anyway.
    pub(crate) fn avoids_waiting(self) -> bool {
        self == Self::Slot
    }

    /// The earliest and the latest start of the talker's window.
    pub(crate) fn first_starts(self, demand: &Demand) -> [Time; 2] {
        match self {
            Self::Slot => demand.offsets,
            Self::Lane { .. } => [0, Time::MAX],
        }
    }

    /// The offset at which the talker is told to release, if its window opens at `start`.
    pub(crate) fn offset(self, demand: &Demand, start: Time) -> Time {
        match self {
            Self::Slot => start,
            Self::Lane { .. } => demand.offsets[0],
        }
    }

    /// A lane's streams have a fixed offset, so their deadline is one more limit on their latency.
    pub(crate) fn deadline(self, demand: &Demand) -> (Origin, Time) {
        match self {
            Self::Slot => (Origin::PeriodStart, demand.deadline),
            Self::Lane { .. } => (Origin::Release, demand.deadline - demand.offsets[0]),
        }
    }

    /// What a late release adds to the wait for the talker's window. A slot's window is longer instead.
    pub(crate) fn late_release(self, demand: &Demand) -> Time {
        match self {
            Self::Slot => 0,
            Self::Lane { .. } => demand.release_delay,
        }
    }

    /// How often frames use windows that repeat with `every`. Others can take turns in the rest.
    pub(crate) fn use_period(self, period: Time, every: Time) -> Time {
        match self {
            Self::Slot => period,
            Self::Lane { .. } => every,
        }
    }

    /// How long before its last window opens a release can have happened.
    pub(crate) fn head_start(self, every: Time) -> Time {
        match self {
            Self::Slot => 0,
            Self::Lane { rounds, .. } => rounds * every,
        }
    }

    /// How long before the talker's window opens a frame can be in its queue.
    pub(crate) fn talker_wait(self, length: Time, every: Time) -> Time {
        match self {
            Self::Slot => 0,
            Self::Lane { .. } => every - length,
        }
    }

    /// How long after a window opens a stream's frames can begin to leave through it.
    pub(crate) fn late_start(self, length: Time) -> Time {
        match self {
            Self::Slot => 0,
            Self::Lane { .. } => length,
        }
    }

    /// Whether the talker's window, of this length, could see more releases of a stream than it is sized
    /// for. No two come closer than `interval`.
    pub(crate) fn mixes_releases(self, length: Time, every: Time, interval: Time) -> bool {
        let Self::Lane { span, .. } = self else { return false };
        self.head_start(every) + length > span.max(interval)
    }

    /// Whether the talker's window keeps releases apart, and its gate closes in between.
    pub(crate) fn paces_talker(self, length: Time, every: Time, interval: Time) -> bool {
        !(self.mixes_releases(length, every, interval) || self.owns_talker_queue() && length >= every)
    }

    /// How many times its worst case a stream is promised, if it has asked for no less.
    pub(crate) fn headroom(self) -> Time {
        match self {
            Self::Slot => 1,
            Self::Lane { .. } => LANE_HEADROOM,
        }
    }

    /// The most that two copies of a frame arrive apart, if they can be in a queue for `stay`.
    pub(crate) fn copy_spread(self, stay: Time, promised_latency: Time) -> Time {
        match self {
            Self::Slot => stay,
            // A lane's windows change as others join it, and only the promise stays.
            Self::Lane { .. } => promised_latency,
        }
    }
}
