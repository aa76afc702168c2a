//! Times as Z3 sees them. Every comparison becomes one difference constraint, which it solves fast.

use z3::Model;
use z3::ast::{Bool, Int};

use crate::problem::Time;
use crate::service::{Delay, Instant};

/// An unknown number of ticks, if any, plus a known time.
#[derive(Clone)]
pub(super) struct Term {
    ticks: Option<Int>,
    tick: Time,
    offset: Time,
}

impl Term {
    /// All unknowns of one problem must have the same `tick`.
    pub(super) fn unknown(tick: Time) -> Self {
        Self { ticks: Some(Int::fresh_const("t")), tick, offset: 0 }
    }

    pub(super) fn not_after(&self, other: &Self) -> Bool {
        let lead = (other.offset - self.offset).div_euclid(self.tick.max(other.tick));
        match (&self.ticks, &other.ticks) {
            (Some(own), Some(other)) => (own - other).le(Int::from_i64(lead)),
            (Some(own), None) => own.le(Int::from_i64(lead)),
            (None, Some(other)) => other.ge(Int::from_i64(-lead)),
            (None, None) => Bool::from_bool(lead >= 0),
        }
    }

    pub(super) fn value(&self, model: &Model) -> Option<Time> {
        let ticks = self.ticks.as_ref().map_or(Some(0), |ticks| model.eval(ticks, true)?.as_i64())?;
        ticks.checked_mul(self.tick)?.checked_add(self.offset)
    }
}

impl Instant for Term {
    fn at(time: Time) -> Self {
        Self { ticks: None, tick: 1, offset: time }
    }

    fn plus(&self, time: Time) -> Self {
        Self { offset: self.offset + time, ..self.clone() }
    }
}

/// The constraint that a delay is within its limit.
pub(super) fn is_within(delay: &Delay<Term>) -> Bool {
    let counted_from = |since: &Term| delay.until.not_after(&since.plus(delay.most));
    let first = counted_from(&delay.since);
    match &delay.or_since {
        Some(other) => first | counted_from(other),
        None => first,
    }
}

pub(super) fn holds(model: &Model, fact: &Bool) -> bool {
    model.eval(fact, true).and_then(|value| value.as_bool()).unwrap_or(false)
}

pub(super) fn any_of<'a>(facts: impl IntoIterator<Item = &'a Bool>) -> Bool {
    let facts: Vec<&Bool> = facts.into_iter().collect();
    if facts.is_empty() { Bool::from_bool(false) } else { Bool::or(&facts) }
}

pub(super) fn at_most<'a>(most: usize, facts: impl IntoIterator<Item = &'a Bool>) -> Bool {
    let weighted: Vec<(&Bool, i32)> = facts.into_iter().map(|fact| (fact, 1)).collect();
    if weighted.len() <= most { Bool::from_bool(true) } else { Bool::pb_le(&weighted, most as i32) }
}
