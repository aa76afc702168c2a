//! Traffic that reaches a port at known phases of its gate, as if it were alone there.

use num_integer::Integer;

use super::gate::Gate;
use super::inflow::{self, Inflow};
use crate::traffic::{Moment, Passage, Span, Time, Unbounded, User};

/// Beyond this many distinct phases, traffic is treated as coming at any phase.
const MOST_PHASES: Time = 1 << 16;

/// The shifts at which traffic of this period meets the gate differently, and when they repeat.
pub(crate) fn phases(period: Time, gate: &Gate) -> Option<(impl Iterator<Item = Time> + use<>, Time)> {
    let count = if period % gate.period == 0 { 1 } else { gate.period / period.gcd(&gate.period) };
    let repeat = period.checked_mul(count).filter(|&repeat| count <= MOST_PHASES && repeat < 1 << 58)?;
    Some(((0..count).map(move |i| i * period), repeat))
}

/// Sets the start and end of each passage. `Ok(false)` if the user has no usable phase.
pub(crate) fn pass_alone(user: &mut User, gate: &Gate) -> Result<bool, Unbounded> {
    let mut passages = std::mem::take(&mut user.passages);
    let mut outcome = Ok(true);
    for train in passages.chunk_by_mut(|a, b| a.source == b.source) {
        outcome = pass_train(train, user, gate);
        if outcome != Ok(true) {
            break;
        }
    }
    user.passages = passages;
    outcome
}

/// The frames of one source leave in order. Sending is monotonic: an earlier, smaller or missing
/// frame never makes another one later, so the two extreme runs bound all others.
fn pass_train(train: &mut [Passage], user: &User, gate: &Gate) -> Result<bool, Unbounded> {
    let Some((shifts, _)) = train[0].period.and_then(|period| phases(period, gate)) else { return Ok(false) };
    for shift in shifts {
        gate.spend(train.len() as i64)?;
        let first_ready = train[0].ready.clock.lo + shift;
        let mut link_free = Moment { clock: Span::at(Time::MIN), age: Span::at(Time::MIN) };
        let is_one_load = train.len() == 1;
        for passage in train.iter_mut() {
            let work = user.work(passage);
            let ready = passage.ready.clock.shifted(shift);
            let earliest = gate.next_start(ready.lo.max(link_free.clock.lo), user.wire.lo)?;
            let inflow = Inflow::of(user, passage, shift).filter(|_| is_one_load);
            let latest_end = inflow::finish(gate, ready.hi.max(link_free.clock.hi), work, inflow)?;
            let end_clock = Span::new(earliest + user.wire.lo, latest_end);
            let end_age = if gate.is_open_throughout(first_ready, latest_end) {
                let age = passage.ready.age;
                Span::new(
                    age.lo.max(link_free.age.lo) + user.wire.lo,
                    age.hi.max(link_free.age.hi) + work.time,
                )
            } else {
                let stay = end_clock.minus(ready);
                passage.ready.age.plus(Span::new(stay.lo.max(user.wire.lo), stay.hi))
            };
            link_free = Moment { clock: end_clock, age: end_age };
            let end = Moment { clock: end_clock.shifted(-shift), age: end_age };
            let end = if shift == 0 { end } else { end.hull(passage.end) };
            set_end(passage, end, user);
        }
    }
    Ok(true)
}

/// Records when a passage ends, and from that when it starts.
pub(crate) fn set_end(passage: &mut Passage, end: Moment, user: &User) {
    // The last frame of a load may be a small one, and so start late.
    let last = if passage.most_frames == 1 { user.wire.hi } else { user.wire.lo };
    let back = Span::new(-user.wire.lo, -last);
    // Only the age is tightened: the clock stays the bound that the gate gave.
    passage.end = Moment { age: end.tightened(passage.release, user.skew).age, ..end };
    passage.start = passage.end.plus(back);
}
