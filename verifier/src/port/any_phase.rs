//! A queue whose traffic can come at any phase of its gate.
//!
//! The longest busy period bounds every frame's stay. What leaves is then described by the gate's
//! windows, which gives it a phase again for the hops that follow.

use super::gate::{Gate, Window};
use crate::traffic::{Moment, Passage, Source, Span, Time, Unbounded, User, Work};

const MOST_ROUNDS: usize = 200;

struct BusyPeriod {
    work: Work,
    other_queues: bool,
    /// The longest from joining the queue to the end of transmission.
    stay: Time,
    /// Whether `work` is everything that one busy period can hold.
    complete: bool,
}

/// Replaces the arrivals of the users in `queue` by what leaves the port. `spreads` has, for each
/// user, how far the arrivals of its frames can shift against its releases.
pub(crate) fn pass(users: &mut [User], spreads: &[Time], queue: usize, gate: &Gate) -> Result<(), Unbounded> {
    let busy = busy_period(users, spreads, queue, gate)?;
    let earliest: Vec<Time> = if gate.always_open {
        Vec::new()
    } else {
        gate.windows.iter().map(|&window| earliest_arrival(window, &busy, gate)).collect::<Result<_, _>>()?
    };
    for user in users.iter_mut().filter(|user| user.queue == queue) {
        gate.spend(earliest.len() as i64)?;
        let age =
            user.passages.iter().map(|passage| passage.ready.age).reduce(Span::hull).unwrap_or_default();
        if gate.always_open {
            user.passages.iter_mut().for_each(|passage| pass_open_gate(passage, user.wire, busy.stay));
        } else {
            let windows = gate
                .windows
                .iter()
                .zip(&earliest)
                .zip(0..)
                .filter(|((w, _), _)| w.length() >= gate.needs(user.wire.lo));
            user.passages = windows
                .map(|((&window, &first), index)| load(user, age, window, index, first, busy.stay, gate))
                .collect();
        }
    }
    Ok(())
}

fn busy_period(users: &[User], spreads: &[Time], queue: usize, gate: &Gate) -> Result<BusyPeriod, Unbounded> {
    let rivals = || {
        users
            .iter()
            .zip(spreads)
            .filter(|(user, _)| user.queue == queue || gate.companions >> user.queue & 1 == 1)
    };
    let other_queues = rivals().any(|(user, _)| user.queue != queue);
    let arriving_within = |time: Time| {
        rivals().fold(Work::default(), |all, (user, spread)| {
            all.and(Work::of(releases_within(time + spread, user).saturating_mul(user.frames), user.wire.hi))
        })
    };
    let mut work = arriving_within(1);
    for round in 0..MOST_ROUNDS {
        let stay = gate.longest_backlog(work, other_queues)?;
        let next = arriving_within(stay);
        if next == work {
            return Ok(BusyPeriod { work, other_queues, stay, complete: true });
        }
        // A gate that serves one release of each stream in every period never falls further behind.
        if round == 0
            && !other_queues
            && rivals().all(|(user, &spread)| spread == 0 && keeps_up(gate, work, user.period))
        {
            return Ok(BusyPeriod { work, other_queues, stay, complete: false });
        }
        work = next;
    }
    Err(Unbounded::Backlog)
}

fn releases_within(time: Time, user: &User) -> i64 {
    (time + user.period - 1) / user.period
}

fn keeps_up(gate: &Gate, work: Work, period: Time) -> bool {
    let frames_per_repeat: i64 =
        gate.windows.iter().map(|window| gate.serves(window.length(), work.longest).frames).sum();
    !gate.always_open
        && work.time == work.frames.saturating_mul(work.longest)
        && period / gate.period * frames_per_repeat >= work.frames
}

/// No frame that joined the queue before this time is still there when `window` opens.
fn earliest_arrival(window: Window, busy: &BusyPeriod, gate: &Gate) -> Result<Time, Unbounded> {
    let mut gone = window.from - busy.stay;
    let mut maybe_left = window.from;
    while busy.complete && maybe_left - gone > 1 {
        let middle = gone + (maybe_left - gone) / 2;
        if gate.finish(middle, busy.work, busy.other_queues)? <= window.from {
            gone = middle;
        } else {
            maybe_left = middle;
        }
    }
    Ok(gone + 1)
}

fn load(
    user: &User,
    age: Span,
    window: Window,
    index: u32,
    first_ready: Time,
    stay: Time,
    gate: &Gate,
) -> Passage {
    let wire = user.wire;
    let last_start = window.until - gate.needs(wire.lo);
    let last_end = gate.latest_end(window, wire.hi);
    let ready = Moment { clock: Span::new(first_ready, last_start), age };
    let release = ready.clock.minus(age);
    let longest = stay.min(last_end - first_ready);
    let released = releases_within(release.width() + 1, user).saturating_mul(user.frames);
    Passage {
        source: Source::Window { hop: user.hop as u32, index },
        frame: 0,
        period: Some(gate.period),
        release,
        most_frames: released.min((last_start - window.from) / wire.lo + 1),
        most_bytes: (last_end - window.from) * user.mbps / 8000,
        ready,
        start: Moment {
            clock: Span::new(window.from, last_start),
            age: age.plus(Span::new(0, (stay - wire.hi).min(longest - wire.lo))),
        },
        end: Moment {
            clock: Span::new(window.from + wire.lo, last_end),
            age: age.plus(Span::new(wire.lo, longest)),
        },
    }
}

fn pass_open_gate(passage: &mut Passage, wire: Span, stay: Time) {
    passage.start = passage.ready.plus(Span::new(0, stay - wire.hi));
    passage.end = passage.ready.plus(Span::new(wire.lo, stay));
}
