//! Random moves of the heavy streams and of windows, for a trial that no single remedy helps.
//!
//! A move seldom helps by itself: the time that it gains must first be turned into slower pacing, and the time
//! that it costs into faster. So the rates are balanced before it is judged.

use fastrand::Rng;
use takt_verifier::Fault;

use super::mechanism::give_windows;
use super::trial::{Edit, Trial};
use super::tuning::badness;
use crate::problem::StreamId;
use crate::run::Engine;

/// How often the rates are balanced after a move.
const BALANCINGS: usize = 2;
/// A move is kept unless it is worse by this factor, which lets the search cross level ground.
const TOLERANCE: f64 = 1.03;
/// A move that is worse by this factor is not worth balancing.
const HOPELESS: f64 = 50.0;

/// Takes at most about so many `reviews`, and leaves the trial at the best that it has seen. Returns whether
/// there was any move to try.
pub(super) fn wander(trial: &mut Trial, faults: &[Fault], reviews: usize) -> bool {
    let heavy: Vec<StreamId> = trial.new.iter().copied().filter(|&id| trial.is_heavy(id)).collect();
    let mut random = Rng::with_seed(trial.reviews as u64);
    let last = trial.reviews + reviews;
    let mut current = badness(faults);
    let mut best = current;
    let mut since_best = Vec::new();
    for _ in 0..4 * reviews {
        if best == 0.0 || trial.reviews >= last || trial.budget.is_spent() {
            break;
        }
        let Some(edit) = random.choice(&heavy).and_then(|&id| random_move(trial, id, &mut random)) else {
            continue;
        };
        let mut inverses = vec![trial.apply(edit)];
        let mut found = badness(&trial.review());
        for _ in 0..BALANCINGS {
            if found == 0.0 || found > HOPELESS * (current + 1.0) {
                break;
            }
            let edit = balanced_rates(trial, &heavy);
            let inverse = trial.apply(edit);
            let balanced = badness(&trial.review());
            if balanced > found {
                trial.apply(inverse);
                break;
            }
            inverses.push(inverse);
            found = balanced;
        }
        if found > TOLERANCE * current.min(1.2 * best) {
            inverses.into_iter().rev().for_each(|inverse| drop(trial.apply(inverse)));
            continue;
        }
        current = found;
        since_best.extend(inverses);
        if found < best {
            best = found;
            since_best.clear();
        }
    }
    since_best.into_iter().rev().for_each(|inverse| drop(trial.apply(inverse)));
    trial.reviews + reviews > last
}

fn random_move(trial: &Trial, id: StreamId, random: &mut Rng) -> Option<Edit> {
    let avoided = random.choice(&trial.draft.shares.of(id)?.route.hops)?.port;
    let edit = match random.u8(..4) {
        0 => trial.edit(&[id], Trial::raised),
        1 => trial.edit(&[id], Trial::lowered),
        _ => trial.edit(&[id], |trial, id, share| trial.rerouted(id, share, avoided)),
    };
    (!edit.is_empty()).then_some(edit)
}

/// Paces those of `streams` faster that are late, and slower that have time to spare.
fn balanced_rates(trial: &Trial, streams: &[StreamId]) -> Edit {
    trial.edit(
        streams,
        |trial, id, share| {
            if trial.slack(id) < 0 { trial.hastened(id, share) } else { trial.paced(id, share) }
        },
    )
}

/// Places the windows of single streams elsewhere. Where they lie decides how long the others' gates are closed.
pub(super) fn move_windows(trial: &mut Trial, faults: &[Fault], reviews: usize) {
    let gated: Vec<StreamId> =
        trial.new.iter().copied().filter(|&id| trial.draft.reservation_of(id).is_some()).collect();
    let mut random = Rng::with_seed(trial.reviews as u64);
    let mut current = badness(faults);
    for _ in 0..reviews {
        let Some(&id) = random.choice(&gated).filter(|_| current > 0.0 && !trial.budget.is_spent()) else {
            return;
        };
        let Some(entry) = trial.draft.registry.entry(id).cloned() else { return };
        let mark = trial.draft.table.journal.mark();
        trial.draft.cancel(id);
        let demand = trial.draft.registry.demand_mut(id);
        demand.search_from = random.i64(0..demand.period);
        let is_placed = give_windows(trial, &[id], &[], Engine::Search).is_empty();
        let found = is_placed.then(|| badness(&trial.review())).filter(|_| trial.audit.analysis().is_some());
        match found.filter(|&found| found <= current) {
            Some(found) => current = found,
            None => {
                trial.audit.undo_windows(trial.draft, mark, &[id]);
                trial.draft.registry.decide(id, entry.outcome);
            }
        }
    }
}
