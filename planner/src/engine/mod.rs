//! The engines, and how they share the work: `search` is first fit, `repair` moves streams to make room
//! for what that leaves, and `smt` gives the rest to Z3.

mod repair;
mod search;
mod smt;

use crate::placement::{Context, Style, Unplaced};
use crate::problem::StreamId;
use crate::refusal::{Overloads, fails_alone};
use crate::run::{Budget, Engine};
use crate::service::Preference;
use crate::timetable::{Obstacle, Timetable};

/// Z3 gets the remainder if it is at most this many streams, and one for so much of the effort.
const MOST_FOR_Z3: usize = 16;
const EFFORT_FOR_Z3: usize = 4_000;
/// Where not everything can fit, the last few streams get this part of the effort.
const HOPELESS: usize = 8;

/// Places as many of `streams` as it can. Streams that have been promised bounds stay as they are.
pub(crate) fn solve(
    context: Context,
    table: &mut Timetable,
    streams: &[StreamId],
    engine: Engine,
    budget: &Budget,
) -> Vec<Unplaced> {
    let order = search::first_order(context, streams);
    if engine == Engine::Z3 {
        let untried = order.into_iter().map(|stream| Unplaced::new(stream, Obstacle::Untried));
        return smt::place_each(context, table, untried.collect(), budget);
    }
    let (left, style) = best_first_fit(context, table, &order, budget);
    if left.is_empty() || budget.is_spent() {
        return left;
    }
    let (mut hopeless, mut left): (Vec<Unplaced>, Vec<Unplaced>) =
        left.into_iter().partition(|left| !budget.is_spent() && fails_alone(context, left.stream).is_some());
    let effort = budget.effort(streams.len());
    if streams.len() > 1 {
        let effort =
            if Overloads::new(context, table, &left).is_empty() { effort } else { effort / HOPELESS };
        left = repair::repair(context, table, left, style, effort, budget);
    }
    if engine == Engine::Auto && !budget.is_spent() {
        let overloads = Overloads::new(context, table, &left);
        hopeless.extend(left.extract_if(.., |left| overloads.concerns(left.stream)));
        if left.len() <= MOST_FOR_Z3.min(effort / EFFORT_FOR_Z3) {
            left = smt::place_each(context, table, left, budget);
        }
    }
    hopeless.append(&mut left);
    hopeless
}

/// Slots give the best bounds. If the gate lists run full, shared windows may hold more.
fn best_first_fit(
    context: Context,
    table: &mut Timetable,
    order: &[StreamId],
    budget: &Budget,
) -> (Vec<Unplaced>, Style) {
    let empty = table.journal.mark();
    let left = search::first_fit(context, table, order, Style::PLAIN, budget);
    if order.len() == 1
        || budget.is_spent()
        || !left.iter().any(|left| matches!(left.obstacle, Obstacle::Entries(_)))
    {
        return (left, Style::PLAIN);
    }
    let sharing = Style { preference: Preference::SharedWindows, ..Style::PLAIN };
    let mut other = table.clone();
    other.undo(context.topology, empty);
    let left_by_sharing = search::first_fit(context, &mut other, order, sharing, budget);
    if left_by_sharing.len() >= left.len() {
        return (left, Style::PLAIN);
    }
    *table = other;
    (left_by_sharing, sharing)
}
