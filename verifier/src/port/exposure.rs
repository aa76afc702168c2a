//! Whether anything that the bounds know nothing of can delay or drop a stream's frame.

use num_integer::Integer;
use takt_model::Nanos;

use super::closing::{Closing, GuardBands};
use super::fault::QueueFault;
use super::gate::{Gate, Window};
use super::gates::Gates;
use super::phased;
use crate::traffic::{Span, Time, User, queues_of};

/// `users` have passed the gates, and `name` gives the name of one's stream.
pub(crate) fn check_exposure(
    gates: &Gates,
    users: &[User],
    name: impl Fn(&User) -> String,
) -> Result<(), QueueFault> {
    let unscheduled = !queues_of(users);
    if let Some(user) = users.iter().find(|user| is_open_beside(gates, user, unscheduled)) {
        return Err(QueueFault::Exposed(name(user)));
    }
    match gates.closing {
        Closing::Lookahead => Ok(()),
        Closing::GuardBand(bands) => check_max_sdu(gates, &bands, users, name),
        Closing::Overrun { unscheduled: longest } => {
            let open = gates.cycle.windows(|open| open & unscheduled != 0);
            match first_delayed(gates, &open, longest, users.iter()) {
                Some(user) => Err(QueueFault::NoGuardBand(name(user))),
                None => check_overruns_of_streams(gates, users, name),
            }
        }
    }
}

/// Whether the user may start a frame while one of the `unscheduled` queues is open.
fn is_open_beside(gates: &Gates, user: &User, unscheduled: u8) -> bool {
    let gate = gates.of(user.queue);
    if gate.companions & unscheduled == 0 {
        return false;
    }
    let exposed = gates.cycle.windows(|open| open >> user.queue & 1 == 1 && open & unscheduled != 0);
    exposed.iter().filter_map(|window| gate.starts_within(*window, user.wire.lo)).any(|starts| {
        user.passages.iter().any(|passage| {
            let step = passage.period.map_or(1, |period| period.gcd(&gates.cycle.length));
            !starts.meetings(passage.start.clock, step).is_empty()
        })
    })
}

fn check_max_sdu(
    gates: &Gates,
    bands: &GuardBands,
    users: &[User],
    name: impl Fn(&User) -> String,
) -> Result<(), QueueFault> {
    if let Some(user) = users.iter().find(|user| user.wire.hi > bands.largest[user.queue]) {
        return Err(QueueFault::AboveMaxSdu(name(user)));
    }
    check_short_windows(gates, bands, queues_of(users))
}

/// Whether the device would drop long frames of the `used` queues.
pub(crate) fn check_short_windows(gates: &Gates, bands: &GuardBands, used: u8) -> Result<(), QueueFault> {
    let has_short_window = |&queue: &usize| {
        let windows = gates.cycle.windows(|open| open >> queue & 1 == 1);
        !gates.of(queue).always_open && windows.iter().any(|window| window.length() < bands.of(queue))
    };
    match (1..8).filter(|queue| bands.follow_windows && used >> queue & 1 == 1).find(has_short_window) {
        Some(queue) => Err(QueueFault::ShortWindow(queue, Nanos(bands.of(queue) as u64))),
        None => Ok(()),
    }
}

/// A stream's own frame can start just before its gate closes, too.
fn check_overruns_of_streams(
    gates: &Gates,
    users: &[User],
    name: impl Fn(&User) -> String,
) -> Result<(), QueueFault> {
    let mut longest = [0; 8];
    for user in users.iter().filter(|user| may_overrun(user, gates.of(user.queue))) {
        longest[user.queue] = user.wire.hi.max(longest[user.queue]);
    }
    for queue in (1..8).filter(|&queue| longest[queue] > 0) {
        let open = gates.cycle.windows(|open| open >> queue & 1 == 1);
        let others = users.iter().filter(|user| user.queue != queue);
        if let Some(user) = first_delayed(gates, &open, longest[queue], others) {
            return Err(QueueFault::Overrun(queue, name(user)));
        }
    }
    Ok(())
}

/// How far the frames in windows can reach into the time of the other queues.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spill {
    /// The queues with windows whose frames end before another queue opens.
    pub(crate) contained: u8,
    /// The time of the longest frame that may not.
    pub(crate) longest: Time,
}

impl Spill {
    /// `users` have passed the gates.
    pub(crate) fn of(gates: &Gates, users: &[User]) -> Self {
        let scheduled = queues_of(users);
        let overruns = matches!(gates.closing, Closing::Overrun { .. });
        let mut spill = Self { contained: scheduled, longest: 0 };
        for user in users {
            let gate = gates.of(user.queue);
            if gate.companions & !scheduled != 0 || overruns && may_overrun(user, gate) {
                spill.contained &= !(1 << user.queue);
                spill.longest = spill.longest.max(user.wire.hi);
            }
        }
        spill
    }
}

fn may_overrun(user: &User, gate: &Gate) -> bool {
    !gate.always_open
        && user.passages.iter().any(|passage| {
            let Some((mut shifts, _)) = passage.period.and_then(|period| phased::phases(period, gate)) else {
                return true;
            };
            shifts.any(|shift| {
                !gate.is_open_throughout(passage.start.clock.lo + shift, passage.end.clock.hi + shift)
            })
        })
}

/// The first of `users` that a frame of `duration` can delay, if it starts 1 ns before the end of a `window`.
fn first_delayed<'a>(
    gates: &Gates,
    windows: &[Window],
    duration: Time,
    mut users: impl Iterator<Item = &'a User>,
) -> Option<&'a User> {
    let mut by_queue: [Option<Overruns>; 8] = Default::default();
    users.find(|user| {
        let overruns = || Overruns::into(gates.of(user.queue), windows, duration, gates.cycle.length);
        by_queue[user.queue].get_or_insert_with(overruns).can_delay(user)
    })
}

/// The times at which one queue is open while a frame of another can still be on the link.
struct Overruns {
    /// In order. Each begins within the cycle, and none lies inside another.
    spans: Vec<Span>,
    cycle: Time,
}

impl Overruns {
    fn into(gate: &Gate, windows: &[Window], duration: Time, cycle: Time) -> Self {
        let overruns = windows.iter().map(|window| Span::new(window.until, window.until + duration - 2));
        let open = overruns.filter_map(|overrun| gate.open_part(overrun));
        let mut spans: Vec<Span> =
            open.map(|span| span.shifted(span.lo.rem_euclid(cycle) - span.lo)).collect();
        spans.sort_unstable_by_key(|span| span.lo);
        spans.dedup_by(|later, earlier| later.hi <= earlier.hi);
        Self { spans, cycle }
    }

    fn can_delay(&self, user: &User) -> bool {
        !self.spans.is_empty()
            && user.passages.iter().any(|passage| {
                let step = passage.period.map_or(1, |period| period.gcd(&self.cycle));
                let starts = passage.start.clock;
                // Whichever are fewer are gone through: the overruns, or the passage's places in the cycle.
                if self.cycle / step > self.spans.len() as Time {
                    self.spans.iter().any(|span| !span.meetings(starts, step).is_empty())
                } else {
                    (0..self.cycle / step).any(|place| self.meets(starts.shifted(place * step)))
                }
            })
    }

    fn meets(&self, starts: Span) -> bool {
        let next = self.spans.partition_point(|span| span.lo <= starts.lo.rem_euclid(self.cycle));
        let last = self.spans.len() - 1;
        let neighbours = [0, next.saturating_sub(1), next.min(last), last];
        neighbours.into_iter().any(|index| !self.spans[index].meetings(starts, self.cycle).is_empty())
    }
}
