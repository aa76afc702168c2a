//! First fit.

use std::cmp::Reverse;
use std::sync::Arc;

use crate::placement::{Admitter, Aim, Context, Unplaced};
use crate::problem::StreamId;
use crate::routing::RoutedStream;
use crate::run::{Budget, Stage};
use crate::timetable::{Obstacle, RecordedLoads, Timetable};

const ROUTED_AHEAD_FROM: usize = 4096;
const BATCHES: usize = 200;

/// Short periods come first: they have the fewest offsets to choose from.
pub(crate) fn first_order(context: Context, streams: &[StreamId]) -> Vec<StreamId> {
    let mut order = streams.to_vec();
    order.sort_by_cached_key(|&stream| rank(context, stream));
    order
}

fn rank(context: Context, stream: StreamId) -> impl Ord + use<> {
    let demand = &context.demands[stream];
    // A lane needs a whole queue at its talker, so one with a given priority cannot come late.
    let needs_its_queue = !demand.time_aware && demand.queues.is_power_of_two();
    let pace = if demand.time_aware {
        demand.period
    } else {
        demand.period.min(demand.asked.latency).min(demand.asked.jitter)
    };
    let size = demand.frames * demand.wire_bytes * (demand.listeners.len() * demand.members) as i64;
    (!needs_its_queue, demand.time_aware && !context.gate_periods.is_harmonic(demand), pace, Reverse(size))
}

pub(crate) fn first_fit(
    admitter: &Admitter,
    table: &mut Timetable,
    order: &[StreamId],
    budget: &Budget,
) -> Vec<Unplaced> {
    let mut left = Vec::new();
    let mut waiting = order.len();
    let mut place = |table: &mut Timetable, stream: StreamId, ahead: Option<RoutedStream>| {
        budget.monitor.report(Stage::Placing, waiting);
        let placed = match ahead {
            _ if budget.is_spent() => Err(Obstacle::Untried),
            Some(ahead) => admitter.admit_from(table, &ahead),
            None => admitter.admit(table, stream),
        };
        waiting -= usize::from(placed.is_ok());
        left.extend(placed.err().map(|obstacle| Unplaced::new(stream, obstacle)));
    };
    if order.len() < ROUTED_AHEAD_FROM {
        order.iter().for_each(|&stream| place(table, stream, None));
        return left;
    }
    // Other cores route the next batch while this one is placed. It is too small to change the loads much.
    let mut ahead: Vec<(StreamId, Option<RoutedStream>)> = Vec::new();
    for batch in order.chunks(order.len() / BATCHES).chain([&[][..]]) {
        let loads = RecordedLoads::of(table);
        let route = |&stream: &StreamId| {
            let route = (!budget.is_spent())
                .then(|| admitter.route(&loads, stream, &[], Aim::SpreadLoad).ok())
                .flatten();
            (stream, route.map(|route| RoutedStream { stream, route: Arc::new(route) }))
        };
        let ready = std::mem::take(&mut ahead);
        rayon::in_place_scope(|scope| {
            scope.spawn(|_| ahead = batch.iter().map(route).collect());
            ready.into_iter().for_each(|(stream, ahead)| place(table, stream, ahead));
        });
    }
    left
}
