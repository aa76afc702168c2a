//! One conversation with Z3: it is asked again until its answer breaks no rule.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use takt_model::limits;
use z3::Config;

use super::problem::{Check, Problem};
use super::request::Request;
use super::windows::Windows;
use super::{conflicts, routes};
use crate::placement::Context;
use crate::problem::{PortId, Time, lcm};
use crate::reservation::{Reservation, ReservationId};
use crate::run::Budget;
use crate::timetable::Timetable;

const MOST_CHECKS: usize = 2_000;
const WATCH_EVERY: Duration = Duration::from_millis(10);

pub(super) enum Answer {
    /// One reservation for each request.
    Reserved(Vec<Reservation>),
    /// There is no solution while these reservations stay. Each comes with a port where it was met.
    Blocked(Vec<(ReservationId, PortId)>),
    Unknown,
}

pub(super) fn solve(context: Context, table: &Timetable, requests: &[Request], budget: &Budget) -> Answer {
    let topology = context.topology;
    let free_ports = |request: &Request| {
        let Some(routed) = request.routed_streams.last().filter(|_| request.routes_last) else {
            return Vec::new();
        };
        let mut ports = routes::candidates(topology, &context.demands[routed.stream], &routed.route);
        ports.retain(|&port| table.has_room(topology, [port].into_iter(), request.every).is_ok());
        ports
    };
    let free: Vec<Vec<PortId>> = requests.iter().map(free_ports).collect();
    let given =
        requests.iter().flat_map(|request| &request.routed_streams).flat_map(|routed| routed.route.ports());
    let tick = given.chain(free.concat()).map(|port| topology.ports[port].limits.grid).fold(1, lcm);
    if tick > limits::TIME.0 as Time {
        return Answer::Unknown;
    }
    // A context of its own makes the answer independent of earlier problems.
    z3::with_z3_config(&Config::new(), || {
        let mut problem = Problem::new(context, table, tick);
        let reservations: Option<Vec<Windows>> = requests
            .iter()
            .zip(&free)
            .map(|(request, free)| Windows::new(&mut problem, request, free))
            .collect();
        let found = within(budget, || answer(&mut problem, &reservations?, budget));
        // What was read from an interrupted solver cannot be trusted.
        found.filter(|_| !budget.is_spent()).unwrap_or(Answer::Unknown)
    })
}

/// Interrupts Z3 when the time is up, or the run is stopped.
fn within<T>(budget: &Budget, work: impl FnOnce() -> T) -> T {
    let z3_context = z3::Context::thread_local();
    let handle = z3_context.handle();
    let (_working, done) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let _working = _working;
        scope.spawn(move || {
            while done.recv_timeout(WATCH_EVERY) == Err(RecvTimeoutError::Timeout) {
                if budget.is_spent() {
                    handle.interrupt();
                }
            }
        });
        work()
    })
}

fn answer(problem: &mut Problem, reservations: &[Windows], budget: &Budget) -> Option<Answer> {
    for _ in 0..MOST_CHECKS {
        match problem.check(budget)? {
            Check::Solved(model) => {
                if !conflicts::forbid_breaches(problem, reservations, &model)? {
                    let made =
                        reservations.iter().map(|windows| windows.reservation(problem.context, &model));
                    return made.collect::<Option<_>>().map(Answer::Reserved);
                }
            }
            Check::WishDropped => {}
            Check::Blocked(in_the_way) => return Some(Answer::Blocked(in_the_way)),
        }
    }
    None
}
