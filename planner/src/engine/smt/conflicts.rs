//! Windows that must keep apart. Most pairs never meet, so a pair becomes a constraint only once
//! a model breaks its rule.

use z3::Model;
use z3::ast::Bool;

use super::problem::Problem;
use super::term::{Term, any_of, holds};
use super::windows::{Candidate, Windows};
use crate::problem::{PortId, Time, Topology, gcd, overlap};
use crate::service::Instant;
use crate::timetable::GateWindow;

/// A broken rule is stated for this many repetitions on either side at once.
const MOST_REPETITIONS: Time = 16;

/// A window with known times.
#[derive(Clone, Copy)]
struct Placed {
    port: PortId,
    early: Time,
    start: Time,
    length: Time,
    every: Time,
    queue: u8,
}

/// A part of a window's time.
#[derive(Clone, Copy)]
struct Part {
    /// Counted from the start; `None` for the moment when a frame can first be in the queue.
    from: Option<Time>,
    until: Time,
}

impl Part {
    fn of_placed(self, window: &Placed) -> [Time; 2] {
        [self.from.map_or(window.early, |from| window.start + from), window.start + self.until]
    }

    fn of_unknown(self, window: &Candidate) -> [Term; 2] {
        [
            self.from.map_or(window.early.clone(), |from| window.start.plus(from)),
            window.start.plus(self.until),
        ]
    }
}

/// A part of each of two windows. They overlap once the second is moved by `shift`.
struct Breach {
    parts: [Part; 2],
    shift: Time,
    step: Time,
    repetitions: Time,
}

impl Breach {
    fn is_in_queue(&self) -> bool {
        self.parts[0].from.is_none()
    }

    fn forbid(&self, problem: &Problem, condition: &Bool, [from, until]: [Term; 2], other: [Term; 2]) {
        for shift in (-self.repetitions..=self.repetitions).map(|n| self.shift + n * self.step) {
            problem.require(
                condition
                    .implies(until.not_after(&other[0].plus(shift)) | other[1].plus(shift).not_after(&from)),
            );
        }
    }
}

/// `a` and `b` are on one port, or on two ports of one schedule.
fn breach(topology: &Topology, a: &Placed, b: &Placed) -> Option<Breach> {
    let step = gcd(a.every, b.every);
    let check = |parts: [Part; 2]| {
        let [from, until] = parts[0].of_placed(a);
        let [other_from, other_until] = parts[1].of_placed(b);
        let shift = from + overlap(from, until, other_from, other_until, step)? - other_until;
        Some(Breach {
            parts,
            shift,
            step,
            repetitions: MOST_REPETITIONS.min(a.every.max(b.every) / step + 1),
        })
    };
    if a.port != b.port {
        let tick = |at: Time| Part { from: Some(at), until: at + 1 };
        return [[0, 0], [0, b.length], [a.length, 0], [a.length, b.length]]
            .into_iter()
            .find_map(|edges| check(edges.map(tick)));
    }
    let limits = &topology.ports[a.port].limits;
    let gap = if limits.has_short_gaps() { limits.shortest_entry } else { 0 };
    let on_wire = [a, b].map(|window| Part { from: Some(0), until: window.length + gap });
    let in_queue = [a, b].map(|window| Part { from: None, until: window.length });
    check(on_wire).or_else(|| check(in_queue).filter(|_| a.queue == b.queue))
}

/// Forbids what `model` does wrong, and returns whether there was anything.
pub(super) fn forbid_breaches(
    problem: &mut Problem,
    reservations: &[Windows],
    model: &Model,
) -> Option<bool> {
    let topology = problem.context.topology;
    let table = problem.table;
    let mut earlier: Vec<(&Windows, &Candidate, Placed)> = Vec::new();
    let mut found = false;
    for reservation in reservations {
        let every = reservation.request.every;
        let queue = reservation.chosen_queue(model)?;
        for window in reservation.all.iter().filter(|window| holds(model, &window.used)) {
            let early = window.early.value(model)?;
            let start = window.start.value(model)?;
            let placed = Placed { port: window.port, early, start, length: window.length, every, queue };
            let mates = topology.schedule_mates(&window.port);
            for (&port, taken) in mates
                .iter()
                .flat_map(|port| table.ports[*port].windows.iter().map(move |taken| (port, taken)))
            {
                let GateWindow { start, length, wait, every, queue, .. } = *taken;
                let fixed = Placed { port, early: start - wait, start, length, every, queue };
                let Some(breach) = breach(topology, &placed, &fixed) else { continue };
                let stays: Vec<Bool> =
                    taken.holders.iter().map(|holder| problem.stays(holder.reservation, port)).collect();
                let meets = if breach.is_in_queue() {
                    &window.used & &reservation.queue[usize::from(queue)]
                } else {
                    window.used.clone()
                };
                let other = breach.parts[1].of_placed(&fixed).map(Term::at);
                breach.forbid(problem, &(meets & any_of(&stays)), breach.parts[0].of_unknown(window), other);
                found = true;
            }
            for (rival, other, other_placed) in
                earlier.iter().filter(|(_, other, _)| mates.contains(&other.port))
            {
                let Some(breach) = breach(topology, &placed, other_placed) else { continue };
                let same_queue: Vec<Bool> =
                    reservation.queue.iter().zip(&rival.queue).map(|(own, other)| own & other).collect();
                let both = &window.used & &other.used;
                let meets = if breach.is_in_queue() { both & any_of(&same_queue) } else { both };
                breach.forbid(
                    problem,
                    &meets,
                    breach.parts[0].of_unknown(window),
                    breach.parts[1].of_unknown(other),
                );
                found = true;
            }
            earlier.push((reservation, window, placed));
        }
    }
    Some(found)
}
