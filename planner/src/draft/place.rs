//! Deciding new streams: each gets its service, or a refusal with advice.

use takt_model::{Outcome, Refusal};

use super::advice::{in_the_way, offer};
use super::channels::admit_to_channels;
use super::entry::promise_windows;
use super::state::Draft;
use crate::engine::solve;
use crate::placement::Unplaced;
use crate::problem::StreamId;
use crate::refusal::{ConflictSource, advise, explain};
use crate::run::{Budget, Engine, Stage};
use crate::timetable::Obstacle;

/// Refusals that get advice: one for so much of the effort, within these bounds.
const EFFORT_FOR_ADVICE: usize = 1_000;
const LEAST_ADVISED: usize = 2;
const MOST_ADVISED: usize = 64;
/// A larger unsatisfiable core says less than a trial does.
const MOST_IN_CORE: usize = 8;

/// Gives each of `streams` its entry.
pub(crate) fn place(draft: &mut Draft, streams: &[StreamId], engine: Engine, budget: &Budget) {
    let streams = &admit_to_channels(draft, streams);
    let mut table = std::mem::take(&mut draft.table);
    let context = draft.context(&table, streams);
    let left = solve(context, &mut table, streams, engine, budget);
    budget.monitor.report(Stage::Verifying, 0);
    let refusals = explain(context, &table, &left, budget, &|id| &draft.registry.stream(id).name);
    draft.table = table;
    for &id in streams {
        promise_windows(draft, id);
    }
    let advised = (budget.effort(streams.len()) / EFFORT_FOR_ADVICE).clamp(LEAST_ADVISED, MOST_ADVISED);
    for (index, (left, mut refusal)) in left.iter().zip(refusals).enumerate() {
        let is_owed_advice = index < LEAST_ADVISED && left.obstacle != Obstacle::Untried;
        if is_owed_advice || index < advised && !budget.is_spent() {
            add_advice(draft, left, &mut refusal);
        }
        draft.registry.decide(left.stream, Outcome::Refused(refusal));
    }
}

fn add_advice(draft: &mut Draft, left: &Unplaced, refusal: &mut Refusal) {
    let has_core = (1..=MOST_IN_CORE).contains(&left.core.len())
        && left.core.iter().all(|&id| draft.reservation_of(id).is_some());
    let (conflicts, source) = match has_core {
        true => (left.core.clone(), ConflictSource::UnsatisfiableCore),
        false => (in_the_way(draft, left), ConflictSource::Trial),
    };
    let names = conflicts.into_iter().map(|id| draft.registry.stream(id).name.clone()).collect();
    advise(refusal, offer(draft, left.stream), names, source);
}
