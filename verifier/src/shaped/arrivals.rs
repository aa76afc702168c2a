//! The most that can join one queue within each time.

use super::curve::{Ceiling, Change, Piece, WORK_OF_BYTE, Work, add_under};
use super::flow::{Flow, FlowHop};
use super::pattern::Pattern;
use crate::topology::Port;
use crate::traffic::Time;

/// The steps that a curve may have on any port.
pub(super) const MOST_STEPS: usize = 400_000;

/// The steps that the curves of these streams may have. Beyond that, straight lines bound them.
pub(super) fn most_steps<'a>(flows: impl Iterator<Item = &'a Flow>) -> usize {
    flows.fold(2_000, |steps, flow| (steps + 100 + 4 * flow.source.frames as usize).min(MOST_STEPS))
}

/// The link by which some of a queue's streams come. They cannot come faster than it carries them, which is
/// called line shaping (Mifdaoui and Leydier, *Beyond the accuracy-complexity tradeoffs of compositional
/// analyses using network calculus*, 2017).
#[derive(Clone, Copy)]
pub(super) struct Ingress {
    pub(super) mbps: i64,
    /// How far the time from the end of a frame on that link to this queue can vary.
    pub(super) spread: Time,
    /// The idle slope and the burst of the queue that has sent them.
    pub(super) credit: Option<(u64, Work)>,
}

/// The streams of one queue that come by one link, or that no single link limits.
pub(super) struct Group<'a> {
    pub(super) ingress: Option<Ingress>,
    pub(super) members: Vec<(&'a Flow, &'a FlowHop)>,
}

/// What a frame costs on one port beyond its bytes.
#[derive(Clone, Copy)]
pub(super) struct Costs {
    each_frame: Work,
    /// A fraction of its bytes.
    fifths: i64,
}

impl Costs {
    /// Each frame may be late, and its time is rounded up to a nanosecond.
    pub(super) fn new(port: &Port) -> Self {
        let rounding = if WORK_OF_BYTE % port.mbps == 0 { 0 } else { port.mbps - 1 };
        Self { each_frame: port.send_delay.saturating_mul(port.mbps).min(1 << 40) + rounding, fifths: 5 }
    }

    /// Each express frame can cut another: that adds a checksum, a gap and a preamble (802.3, 99.3).
    pub(super) fn cutting(self) -> Self {
        Self { each_frame: self.each_frame + 24 * WORK_OF_BYTE, ..self }
    }

    /// A frame can be cut after every 60 bytes, and each cut takes 24 bytes of its queue's credit.
    pub(super) fn being_cut(self) -> Self {
        Self { fifths: 7, ..self }
    }

    pub(super) fn of(self, bytes: i64) -> Work {
        bytes * (WORK_OF_BYTE / 5 * self.fifths) + self.each_frame
    }

    /// Of one frame of a flow's pattern, which behind a bucket may stand for several small ones.
    pub(super) fn of_step(self, flow: &Flow, pattern: &Pattern) -> Work {
        let is_counted_in_bytes = pattern.pacing.or(pattern.regulator).is_some();
        let others = if is_counted_in_bytes { (flow.bytes.hi - 1) / flow.bytes.lo } else { 0 };
        self.of(flow.bytes.hi) + others * self.each_frame
    }

    /// The most work that so much of a link's time carries, in frames of at least `smallest` bytes.
    fn at_most(self, carried: i64, smallest: i64) -> Work {
        let cost = i128::from(carried) * i128::from(self.of(smallest));
        ((cost - 1) / i128::from(smallest * WORK_OF_BYTE) + 1).min(1 << 59) as Work
    }
}

/// Asks for the arrivals within `lead` more than each time up to `horizon`.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub(super) horizon: Time,
    pub(super) lead: Time,
    pub(super) most_steps: usize,
}

/// The changes of the curve, in order; `None` if they are too many.
pub(super) fn changes(groups: &[Group], costs: Costs, reach: Reach) -> Option<Vec<Change>> {
    let mut changes = Vec::new();
    let mut steps = Vec::new();
    for group in groups {
        steps.clear();
        steps.push((0, 0));
        for &(flow, hop) in &group.members {
            add_steps(&hop.pattern, costs.of_step(flow, &hop.pattern), reach, &mut steps)?;
        }
        if steps.len() + changes.len() > reach.most_steps {
            return None;
        }
        match group.ingress {
            Some(ingress) => {
                steps.sort_unstable_by_key(|&(at, _)| at);
                add_under(ceiling(group, ingress, costs, reach.lead), &steps, reach.horizon, &mut changes);
            }
            None => changes.extend(steps.iter().map(|&(at, jump)| Change { at, jump, slope: 0 })),
        }
    }
    changes.sort_by_key(|change| change.at);
    Some(changes)
}

/// `steps` begins with the one at time 0.
pub(super) fn add_steps(
    pattern: &Pattern,
    cost: Work,
    reach: Reach,
    steps: &mut Vec<(Time, Work)>,
) -> Option<()> {
    steps[0].1 += pattern.count(reach.lead) * cost;
    // Most streams release once in a busy period.
    let repeats = reach.lead + reach.horizon + pattern.jitter >= pattern.period;
    if repeats || pattern.pacing.or(pattern.regulator).is_some() {
        let later = pattern.steps_after(reach.lead).map(|(at, frames)| (at - reach.lead, frames * cost));
        steps.extend(later.take_while(|&(at, _)| at <= reach.horizon).take(reach.most_steps));
    }
    (steps.len() <= reach.most_steps).then_some(())
}

/// Of the frames that end on a link within some time, all but the first are sent within it.
fn ceiling(group: &Group, ingress: Ingress, costs: Costs, lead: Time) -> Ceiling {
    let smallest = group.members.iter().map(|(flow, _)| flow.bytes.lo).min().unwrap_or(1);
    let largest = group.members.iter().map(|(flow, _)| flow.bytes.hi).max().unwrap_or(1);
    let line = |rate: i64, burst: Work| {
        let slope = costs.at_most(rate, smallest);
        let ahead = slope.saturating_mul(ingress.spread + lead).min(1 << 59);
        Piece { from: 0, value: costs.of(largest) + burst + ahead, slope }
    };
    let by_speed = line(ingress.mbps, 0);
    let by_credit =
        |(bps, burst): (u64, Work)| line(bps.div_ceil(1_000_000) as i64, costs.at_most(burst, smallest));
    Ceiling([by_speed, ingress.credit.map_or(by_speed, by_credit)])
}
