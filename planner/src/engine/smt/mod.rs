//! Routes and gate times from Z3, one stream at a time. Where the reservations in an unsatisfiable
//! core may still move, they are solved again together with the stream.

mod conflicts;
mod problem;
mod request;
mod routes;
mod solver;
mod term;
mod windows;

use std::sync::Arc;

use crate::placement::{Admitter, Aim, Choice, Context, Style, Unplaced, choices};
use crate::problem::StreamId;
use crate::reservation::Reservation;
use crate::routing::RoutedStream;
use crate::run::{Budget, Stage};
use crate::service::Preference;
use crate::timetable::{Obstacle, Timetable};
use request::Request;
use solver::Answer;

/// Reservations that are solved again for the sake of one stream, and how many join at a time.
const MOST_MOVED: usize = 24;
const MOVED_AT_ONCE: usize = 8;
/// Choices for which other reservations are moved.
const MOST_INSISTED: usize = 2;

/// Places what it can, and returns the rest.
pub(crate) fn place_each(
    context: Context,
    table: &mut Timetable,
    left: Vec<Unplaced>,
    budget: &Budget,
) -> Vec<Unplaced> {
    let mut waiting = left.len();
    let mut still_left = Vec::new();
    for mut left in left {
        budget.monitor.report(Stage::Solving, waiting);
        if !budget.is_spent() && place(context, table, &mut left, budget) {
            waiting -= 1;
        } else {
            still_left.push(left);
        }
    }
    still_left
}

/// After a failure, `left` has what was learnt.
fn place(context: Context, table: &mut Timetable, left: &mut Unplaced, budget: &Budget) -> bool {
    let (choices, obstacle) =
        workable_choices(context, table, left.stream).unwrap_or_else(|obstacle| (Vec::new(), obstacle));
    left.obstacle = left.obstacle.or(obstacle);
    let politely = choices.iter().map(|choice| (choice, 0));
    let insisting = choices.iter().take(MOST_INSISTED).map(|choice| (choice, MOST_MOVED));
    let may_insist = table.reservations().any(|reservation| context.may_move(reservation));
    for (choice, most_moved) in
        politely.chain(insisting.filter(|_| may_insist)).take_while(|_| !budget.is_spent())
    {
        let before = table.journal.mark();
        match attempt(context, table, choice, most_moved, &mut left.core, budget) {
            Ok(()) => return true,
            Err(found) => left.obstacle = left.obstacle.or(found),
        }
        table.undo(context.topology, before);
    }
    false
}

/// The kinds of window that would work in an empty network, and why the others would not.
fn workable_choices(
    context: Context,
    table: &Timetable,
    stream: StreamId,
) -> Result<(Vec<Choice>, Obstacle), Obstacle> {
    let admitter = Admitter::new(context, Style::PLAIN);
    let mut workable = Vec::new();
    let mut obstacle = Obstacle::Untried;
    for aim in [Aim::SpreadLoad, Aim::LeastDelay] {
        let routed = RoutedStream { stream, route: Arc::new(admitter.route(table, stream, &[], aim)?) };
        let gatings = context.gatings(stream, Preference::TightBounds);
        for choice in gatings.flat_map(|gating| choices(&context, table, &routed, gating)) {
            match choice.check_alone(&context) {
                Ok(()) => workable.push(choice),
                Err(found) => obstacle = obstacle.or(found),
            }
        }
        if !workable.is_empty() {
            break;
        }
    }
    workable.sort_by_key(|choice| !choice.leaves_gaps(&context));
    Ok((workable, obstacle))
}

/// After a failure the caller takes the changes to `table` back. The first core goes to `core`.
fn attempt(
    context: Context,
    table: &mut Timetable,
    choice: &Choice,
    most_moved: usize,
    core: &mut Vec<StreamId>,
    budget: &Budget,
) -> Result<(), Obstacle> {
    let topology = context.topology;
    if let Some(lane) = choice.joins {
        table.remove(topology, lane);
    }
    let Choice { every, queues, .. } = *choice;
    let routed_streams = choice.shape.routed_streams.clone();
    let mut requests =
        vec![Request { routed_streams, routes_last: true, gating: choice.shape.gating, every, queues }];
    let room = table.has_room(topology, choice.shape.ports(), every);
    let room = room.and_then(|()| table.queues_with_room(topology, queues, choice.shape.ports()));
    let mut obstacle = room.err().unwrap_or(Obstacle::Unsolved);
    loop {
        let in_the_way = match solver::solve(context, table, &requests, budget) {
            Answer::Reserved(reservations) => {
                return reservations
                    .into_iter()
                    .try_for_each(|reservation| reserve(context, table, reservation));
            }
            Answer::Blocked(in_the_way) => in_the_way,
            Answer::Unknown => Vec::new(),
        };
        if core.is_empty() && requests.len() == 1 {
            core.extend(in_the_way.iter().flat_map(|&(id, _)| table.reservation(id).streams()));
        }
        obstacle = in_the_way.first().map_or(obstacle, |&(_, port)| obstacle.or(Obstacle::Busy(port)));
        let movable =
            in_the_way.into_iter().map(|(id, _)| id).filter(|&id| context.may_move(table.reservation(id)));
        let moved: Vec<_> = movable.take(MOVED_AT_ONCE.min(most_moved + 1 - requests.len())).collect();
        if moved.is_empty() {
            return Err(obstacle);
        }
        for id in moved {
            let Reservation { ref routed_streams, gating, every, queue, .. } = *table.remove(topology, id);
            let queues = if gating.owns_talker_queue() {
                1 << queue
            } else {
                context.demands[routed_streams[0].stream].queues
            };
            requests.push(Request {
                routed_streams: routed_streams.clone(),
                routes_last: false,
                gating,
                every,
                queues,
            });
        }
    }
}

fn reserve(context: Context, table: &mut Timetable, reservation: Reservation) -> Result<(), Obstacle> {
    let ports: Vec<_> = reservation.ports().collect();
    table.has_room(context.topology, ports.iter().copied(), reservation.every)?;
    table.queues_with_room(context.topology, 1 << reservation.queue, ports.into_iter())?;
    for &window in &reservation.windows {
        let port = &context.topology.ports[window.port];
        let kept = table.ports[window.port].keeps_claims(port, window, reservation.every);
        kept.map_err(|short| Obstacle::Claim(window.port, short.traffic))?;
    }
    table.add(context.topology, Arc::new(reservation));
    Ok(())
}
