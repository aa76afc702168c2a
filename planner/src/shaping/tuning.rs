//! Local search towards a plan that holds, with the verifier as its judge.

use takt_verifier::{Cause, Fault, QueueFault};

use super::remedies::remedies;
use super::trial::Trial;

/// The reviews that one stream may take, and one round between two evictions.
pub(super) const REVIEWS_FOR_ONE: usize = 24;
pub(super) const REVIEWS_FOR_ROUND: usize = 120;
/// A remedy is kept if it leaves at most this part of the badness.
const PROGRESS: f64 = 0.995;

/// Applies remedies for as long as they help, with at most so many `reviews`. Returns the faults that are left.
/// The verifier's state is then that of the draft.
pub(super) fn tune(trial: &mut Trial, reviews: usize) -> Vec<Fault> {
    let last = trial.reviews + reviews;
    let may_go_on = |trial: &Trial| trial.reviews < last && !trial.budget.is_spent();
    let mut faults = trial.review();
    'rounds: while !faults.is_empty() && trial.audit.analysis().is_some() && may_go_on(trial) {
        let mut is_current = true;
        for edit in remedies(trial, &faults) {
            if !may_go_on(trial) {
                break;
            }
            let inverse = trial.apply(edit);
            let left = trial.review();
            if trial.audit.analysis().is_some() && badness(&left) < PROGRESS * badness(&faults) {
                faults = left;
                continue 'rounds;
            }
            trial.apply(inverse);
            is_current = false;
        }
        return if is_current { faults } else { trial.review() };
    }
    faults
}

/// How far a plan is from holding. A queue without any bound is worse than all that is merely late.
pub(super) fn badness(faults: &[Fault]) -> f64 {
    let excess = |needed: u64, limit: u64| (needed.max(1) as f64 / limit.max(1) as f64).ln().max(0.0);
    let of = |fault: &Fault| match &fault.cause {
        Cause::Bound(broken) => 0.05 + excess(broken.worst.0, broken.limit.0),
        Cause::Shortage(shortage) => 0.2 + 10.0 * excess(shortage.needed, shortage.limit),
        Cause::Setting(_) => 1.0,
        Cause::Queue(QueueFault::Overloaded(_, needed, left)) => 1e6 * (1.0 + 5.0 * excess(*needed, *left)),
        _ => 1e6,
    };
    faults.iter().map(of).sum()
}
