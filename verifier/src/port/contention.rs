//! Traffic with known phases that can meet other traffic at a port.

use std::cmp::Reverse;
use std::ops::Range;

use num_integer::Integer;

use super::gate::Gate;
use super::inflow::{self, Inflow};
use super::phased;
use crate::traffic::{Moment, Passage, Span, Time, Unbounded, User, Work};

/// A busy period with more frames than this is left to the any-phase bound.
const MOST_NEIGHBOURS: usize = 50_000;
/// So is one that reaches back this many of the longest period: it most likely never began.
const MOST_PERIODS: Time = 4;

/// The passages of one source: frames that keep a known order.
struct Train {
    user: usize,
    passages: Range<usize>,
    period: Time,
    presence: Span,
    /// It is in another queue, which can be open at the same time.
    foreign: bool,
}

/// One round of the analysis: whether traffic in `queue` meets any other, and whether a bound grew.
pub(crate) struct Round {
    pub(crate) contended: bool,
    pub(crate) grew: bool,
}

/// Delays each passage in `queue` by the others that can be in front of it. The bounds hold once
/// a round changes nothing. Every passage in the queue and its companions must have a period.
pub(crate) fn add_waiting(users: &mut [User], queue: usize, gate: &Gate) -> Result<Round, Unbounded> {
    let trains = trains(users, queue, gate);
    let mut contended = vec![false; trains.len()];
    mark_contended(&trains, (0..trains.len()).collect(), 0, &mut contended);
    let mut round = Round { contended: false, grew: false };
    for target in (0..trains.len()).filter(|&i| contended[i] && !trains[i].foreign) {
        round.contended = true;
        let (shifts, repeat) = phased::phases(trains[target].period, gate).ok_or(Unbounded::Backlog)?;
        for shift in shifts {
            let others = neighbours(users, &trains, target, shift, repeat, gate)?;
            round.grew |= delay(&mut users[trains[target].user], &trains[target], shift, &others, gate)?;
        }
    }
    Ok(round)
}

fn trains(users: &[User], queue: usize, gate: &Gate) -> Vec<Train> {
    let mut trains = Vec::with_capacity(users.len());
    for (index, user) in users.iter().enumerate() {
        let foreign = user.queue != queue;
        if foreign && gate.companions >> user.queue & 1 == 0 {
            continue;
        }
        let mut first = 0;
        for train in user.passages.chunk_by(|a, b| a.source == b.source) {
            let presence =
                train.iter().fold(occupancy(&train[0], foreign), |all, p| all.hull(occupancy(p, foreign)));
            let period = train[0].period.unwrap_or(1);
            trains.push(Train {
                user: index,
                passages: first..first + train.len(),
                period,
                presence,
                foreign,
            });
            first += train.len();
        }
    }
    trains
}

/// A frame of another queue matters only while it is on the wire.
fn occupancy(passage: &Passage, foreign: bool) -> Span {
    if foreign { Span::new(passage.start.clock.lo, passage.end.clock.hi - 1) } else { passage.presence() }
}

/// Trains that are apart modulo a common divisor of their periods never meet. Sorting by that
/// phase splits `group` into smaller ones, whose own common divisor may split them further.
fn mark_contended(trains: &[Train], mut group: Vec<usize>, tried: Time, contended: &mut [bool]) {
    let step = group.iter().fold(0, |step: Time, &i| {
        if step != 0 && trains[i].period % step == 0 { step } else { step.gcd(&trains[i].period) }
    });
    if group.len() <= 2 || step == tried {
        for (n, &a) in group.iter().enumerate() {
            contended[a] |= trains[a].presence.width() >= trains[a].period;
            for &b in &group[..n] {
                let step = trains[a].period.gcd(&trains[b].period);
                if !trains[a].presence.meetings(trains[b].presence, step).is_empty() {
                    contended[a] = true;
                    contended[b] = true;
                }
            }
        }
        return;
    }
    let folded = |i: usize| trains[i].presence.shifted(-trains[i].presence.lo.div_euclid(step) * step);
    group.sort_by_cached_key(|&i| folded(i).lo);
    let mut parts: Vec<(Span, Vec<usize>)> = Vec::new();
    for i in group {
        match parts.last_mut() {
            Some((span, part)) if folded(i).lo <= span.hi => {
                *span = span.hull(folded(i));
                part.push(i);
            }
            _ => parts.push((folded(i), vec![i])),
        }
    }
    // The last part may reach around into the first ones.
    let Some((last, mut wrapping)) = parts.pop() else { return };
    for (span, part) in parts {
        if span.lo + step <= last.hi {
            wrapping.extend(part);
        } else {
            mark_contended(trains, part, step, contended);
        }
    }
    mark_contended(trains, wrapping, step, contended);
}

struct Neighbour {
    /// When it joins the queue. A frame of another queue may cut in at any time.
    ready: Option<Span>,
    work: Work,
    inflow: Option<Inflow>,
}

/// Every frame that can share a busy period with one repetition of the target.
fn neighbours(
    users: &[User],
    trains: &[Train],
    target: usize,
    shift: Time,
    repeat: Time,
    gate: &Gate,
) -> Result<Vec<Neighbour>, Unbounded> {
    let own = &trains[target];
    let last_ready = users[own.user].passages[own.passages.end - 1].ready.clock.hi + shift;
    let mut busy = own.presence.shifted(shift);
    let longest = trains.iter().map(|train| train.period).fold(gate.period, Time::max);
    let horizon = busy.lo - MOST_PERIODS * longest;
    while busy.lo >= horizon {
        let mut found = Vec::new();
        let mut begins = busy.lo;
        for (index, train) in trains.iter().enumerate() {
            let step = train.period.gcd(&repeat);
            let relevant = if train.foreign { busy } else { Span::new(busy.lo, last_ready) };
            gate.spend(1)?;
            for by in train.presence.meetings(relevant, step).map(|n| n * step) {
                gate.spend(train.passages.len() as i64)?;
                if index == target && by == shift {
                    continue;
                }
                for passage in &users[train.user].passages[train.passages.clone()] {
                    let there = occupancy(passage, train.foreign).shifted(by);
                    if there.hi >= relevant.lo && there.lo <= relevant.hi {
                        let ready = (!train.foreign).then(|| passage.ready.clock.shifted(by));
                        begins = begins.min(ready.map_or(begins, |ready| ready.lo));
                        let user = &users[train.user];
                        found.push(Neighbour {
                            ready,
                            work: user.work(passage),
                            inflow: Inflow::of(user, passage, by),
                        });
                    }
                }
                if found.len() > MOST_NEIGHBOURS {
                    return Err(Unbounded::Backlog);
                }
            }
        }
        if begins == busy.lo {
            return Ok(found);
        }
        busy.lo = begins;
    }
    Err(Unbounded::Backlog)
}

/// A frame ends no later than the backlog that starts with some frame in front of it, and holds
/// every frame in front of it that can come as late as that one.
fn delay(
    user: &mut User,
    train: &Train,
    shift: Time,
    others: &[Neighbour],
    gate: &Gate,
) -> Result<bool, Unbounded> {
    let cutting_in =
        others.iter().filter(|other| other.ready.is_none()).fold(Work::default(), |all, o| all.and(o.work));
    let mut grew = false;
    for index in train.passages.clone() {
        let mut passage = user.passages[index];
        let ready = passage.ready.clock.shifted(shift);
        let own = user.passages[train.passages.start..=index]
            .iter()
            .map(|p| (p.ready.clock.shifted(shift), user.work(p), Inflow::of(user, p, shift)));
        let mut in_front: Vec<(Time, Work, Option<Inflow>)> =
            (others.iter().filter_map(|other| Some((other.ready?, other.work, other.inflow))))
                .chain(own)
                .filter(|(other, ..)| other.lo <= ready.hi)
                .map(|(other, work, inflow)| (other.hi.min(ready.hi), work, inflow))
                .collect();
        gate.spend((others.len() + in_front.len()) as i64)?;
        in_front.sort_unstable_by_key(|&(latest, ..)| Reverse(latest));
        let mut backlog = cutting_in;
        let mut inflow = in_front.first().and_then(|&(.., inflow)| inflow);
        let mut end = Time::MIN;
        for together in in_front.chunk_by(|a, b| a.0 == b.0) {
            for &(_, work, own_inflow) in together {
                backlog = backlog.and(work);
                inflow = Inflow::join(inflow, own_inflow);
            }
            let begins = together[0].0;
            end = end.max(match cutting_in.frames {
                0 => inflow::finish(gate, begins, backlog, inflow)?,
                _ => gate.finish(begins, backlog, true)?,
            });
        }
        let later = Moment {
            clock: Span::new(passage.end.clock.lo, passage.end.clock.hi.max(end - shift)),
            age: Span::new(passage.end.age.lo, passage.end.age.hi.max(passage.ready.age.hi + end - ready.lo)),
        };
        grew |= later.clock != passage.end.clock;
        phased::set_end(&mut passage, later, user);
        user.passages[index] = passage;
    }
    Ok(grew)
}
