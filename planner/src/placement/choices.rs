//! The ways in which a stream on a given route could be reserved, best first.

use std::rc::Rc;

use super::context::Context;
use super::fit::{Fit, LastGap, Waiting};
use crate::problem::{Queues, Time, ceil_div};
use crate::reservation::{ReservationId, Shape};
use crate::routing::RoutedStream;
use crate::service::Gating;
use crate::timetable::Timetable;

/// A burst that takes more of its lane's time than one part in this many is spread over windows.
const HEAVY: Time = 10;

/// A shape with the period of its gates. Only its times are still open.
pub(crate) struct Choice {
    pub(crate) shape: Rc<Shape>,
    pub(crate) every: Time,
    pub(crate) queues: Queues,
    /// The lane that this choice replaces by a wider one.
    pub(crate) joins: Option<ReservationId>,
}

impl Choice {
    pub(crate) fn fit<'a>(&'a self, context: &Context<'a>, waiting: Waiting) -> Fit<'a> {
        Fit {
            topology: context.topology,
            shape: &self.shape,
            every: self.every,
            queues: self.queues,
            waiting,
            last_gap: LastGap::MayTake,
        }
    }
}

/// The choices of the same kind as `gating`. A lane's rounds are among what is chosen.
pub(crate) fn choices(
    context: &Context,
    table: &Timetable,
    routed: &RoutedStream,
    gating: Gating,
) -> Vec<Choice> {
    match gating {
        Gating::Slot => slots(context, table, routed),
        Gating::Lane { .. } => lanes(context, table, routed),
    }
}

fn shape_of(context: &Context, routed_streams: Vec<RoutedStream>, gating: Gating) -> Option<Rc<Shape>> {
    Shape::new(context.topology, context.demands, routed_streams, gating).map(Rc::new)
}

fn slots(context: &Context, table: &Timetable, routed: &RoutedStream) -> Vec<Choice> {
    let Some(shape) = shape_of(context, vec![routed.clone()], Gating::Slot) else { return Vec::new() };
    let queues = context.demands[routed.stream].queues;
    let periods = context.gate_periods.slot_periods(context.topology, table, &shape);
    periods.into_iter().map(|every| Choice { shape: shape.clone(), every, queues, joins: None }).collect()
}

/// Joining a lane as it is comes first, then a lane of one's own, then speeding up a lane.
fn lanes(context: &Context, table: &Timetable, routed: &RoutedStream) -> Vec<Choice> {
    let demand = &context.demands[routed.stream];
    let mut joined = Vec::new();
    let mut retimed = Vec::new();
    let mut free = demand.queues;
    for id in table.lanes_of(demand.talker) {
        let lane = table.reservation(id);
        let queues = demand.queues & 1 << lane.queue;
        free &= !queues;
        let routed_streams = || lane.routed_streams.iter().chain([routed]).cloned().collect();
        if queues != 0
            && lane.gating == Gating::WHOLE_LANE
            && let Some(shape) = shape_of(context, routed_streams(), lane.gating)
        {
            let choice = |every| Choice { shape: shape.clone(), every, queues, joins: Some(id) };
            joined.push(choice(lane.every));
            let periods = context.gate_periods.lane_periods(
                context.topology,
                table,
                &shape,
                shape.longest(),
                longest_wait(&shape),
            );
            retimed.extend(periods.into_iter().filter(|&every| every != lane.every).map(choice));
        }
    }
    if free != 0 {
        joined.extend(own_lanes(context, table, routed, free));
    }
    joined.extend(retimed);
    joined
}

fn own_lanes(context: &Context, table: &Timetable, routed: &RoutedStream, queues: Queues) -> Vec<Choice> {
    let frames = context.demands[routed.stream].frames;
    let with_rounds = |rounds| shape_of(context, vec![routed.clone()], Gating::Lane { rounds });
    let (Some(whole), Some(finest)) = (with_rounds(1), with_rounds(frames)) else { return Vec::new() };
    let choice = |shape: Rc<Shape>, every| Choice { shape, every, queues, joins: None };
    let mut choices = Vec::new();
    let periods = context.gate_periods.lane_periods(
        context.topology,
        table,
        &finest,
        finest.longest(),
        longest_wait(&finest),
    );
    for &every in &periods {
        // The most rounds that the bounds allow make the shortest windows.
        let most = frames.min(longest_wait(&finest) / every);
        let fewer = std::iter::successors(Some(most), |&rounds| Some(rounds - ceil_div(rounds, 16)))
            .take_while(|&rounds| rounds > 1);
        let spread =
            fewer.filter_map(with_rounds).find(|shape| shape.gating.head_start(every) <= longest_wait(shape));
        let mut shapes: Vec<_> = [Some(whole.clone()), spread].into_iter().flatten().collect();
        if whole.longest() > every / HEAVY {
            shapes.reverse();
        }
        choices.extend(shapes.into_iter().map(|shape| choice(shape, every)));
    }
    if periods.is_empty() {
        // No period works. The shortest one shows by how much.
        let every = 2 * finest.longest() + finest.steps.iter().map(|step| step.grid).max().unwrap_or(1);
        choices.push(choice(whole, every));
    }
    choices
}

/// The longest that a lane's bounds let a release wait at the talker.
fn longest_wait(shape: &Shape) -> Time {
    let starts = shape.unhindered();
    let spare = shape.exits.iter().map(|exit| {
        let worst = shape.worst(exit, &starts, 0);
        let slack = exit.terms.slack(worst, 0);
        // With several last hops, placing evens out the jitter between them.
        slack.latency.min(if exit.tails.len() == 1 { slack.jitter } else { exit.terms.jitter })
    });
    spare.fold(shape.period - shape.first_length(), Time::min)
}
