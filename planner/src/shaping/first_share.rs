//! The route, the queue and the pace with which a stream without windows starts.

use std::sync::Arc;

use takt_model::{Shaper, Shaping};

use crate::draft::{Draft, Share};
use crate::problem::{Demand, PortId, Queues, StreamId, Time};
use crate::routing::{Branching, Route};

/// Queues go by deadline: a stream gets the first whose limit its bound stays under, in full frames a hop.
const LADDER: [(f64, u8); 4] = [(8.0, 5), (20.0, 4), (60.0, 3), (f64::INFINITY, 2)];
/// The lowest queue is for long bursts, which would fill any other.
const BULK_QUEUE: u8 = 1;
/// A release of so many full frames is a long burst, and is paced.
const LONG_BURST_BYTES: i64 = 8 * 1_500;
/// Pacing leaves this part of a stream's latency to the network.
const FOR_THE_NETWORK: f64 = 0.12;
/// An idle slope is so much above the mean rate, or a backlog would never drain.
const SPARE_CREDIT: f64 = 1.05;

/// Why a stream can have no share at all.
pub(super) enum NoShare {
    Route,
    /// Each queue that it may use has windows at some port of its route, the last of them at this one.
    Queue(PortId),
}

/// The stream as routing must see it.
pub(super) fn without_windows(draft: &Draft, id: StreamId) -> Demand {
    let carrier = draft.registry.stream(id).shaper.unwrap_or(Shaper::Priority);
    Demand { carrier, ..draft.registry.demands()[id].clone() }
}

pub(super) fn first_share(draft: &Draft, id: StreamId) -> Result<Share, NoShare> {
    let demand = without_windows(draft, id);
    let route = Arc::new(route(draft, id, &demand, &[]).ok_or(NoShare::Route)?);
    let is_long = demand.frames * demand.wire_bytes >= LONG_BURST_BYTES;
    let mut share = Share { route, queue: 0, shaper: demand.carrier, shaping: Shaping::new(0) };
    share.shaping.rate_bps =
        rate_within(draft, id, &share.route, (1.0 - FOR_THE_NETWORK) * budget(&demand) as f64);
    share.shaping.paced = is_long && can_pace(draft, &share);
    let frames = frame_times(draft, id, &share.route);
    let rung = LADDER.iter().find(|&&(limit, _)| frames < limit).map_or(BULK_QUEUE, |&(_, queue)| queue);
    let wish = if is_long { BULK_QUEUE } else { rung };
    let usable = usable_queues(draft, id, &share.route).map_err(NoShare::Queue)?;
    share.queue = (1..8)
        .filter(|queue| usable >> queue & 1 == 1)
        .min_by_key(|queue: &u8| queue.abs_diff(wish))
        .unwrap_or(wish);
    Ok(share)
}

/// Ports get dearer as they fill, and the more so for a heavy stream.
pub(super) fn route(draft: &Draft, id: StreamId, demand: &Demand, avoided: &[PortId]) -> Option<Route> {
    let own = draft.shares.of(id);
    let router = draft.router();
    let cost = |port: PortId| {
        let capacity = draft.topology.ports[port].capacity();
        let counted = own.filter(|share| share.route.crosses(port));
        let others = draft.shares.load_bps(port) - counted.map_or(0.0, |share| share.load_bps(demand) as f64);
        let fill = (others + demand.mean_bps() as f64) / capacity + draft.table.ports[port].share;
        let crowding = 1.0 + fill.min(1.0).powi(2) + 6.0 * fill.min(1.0).powi(6);
        let deterrent =
            if fill > 1.0 { 50.0 } else { 0.0 } + if avoided.contains(&port) { 20.0 } else { 0.0 };
        (router.length(port) as f64 * (crowding + deterrent)) as i64
    };
    router.route(demand, &cost, Branching::FewLinks).ok()
}

/// The queues that it may use along the whole route, or the port at which none is left.
pub(super) fn usable_queues(draft: &Draft, id: StreamId, route: &Route) -> Result<Queues, PortId> {
    let demand = &draft.registry.demands()[id];
    route.ports().try_fold(demand.queues, |queues, id| {
        let (port, table) = (&draft.topology.ports[id], &draft.table.ports[id]);
        let is_full = (table.scheduled | table.shaped).count_ones() >= port.limits.scheduled_queues;
        let left = match table.scheduled {
            0 => queues,
            _ if is_full => queues & demand.queues_at(port) & table.shaped,
            scheduled => queues & demand.queues_at(port) & !scheduled,
        };
        if left == 0 { Err(id) } else { Ok(left) }
    })
}

/// The time that the stream may spend in queues.
fn budget(demand: &Demand) -> Time {
    demand.asked.latency.min(demand.deadline - demand.offsets[0]).min(demand.asked.jitter).max(1)
}

/// How many full frames could be in front of the stream on each hop to its farthest listener.
pub(super) fn frame_times(draft: &Draft, id: StreamId, route: &Route) -> f64 {
    let demand = &draft.registry.demands()[id];
    budget(demand) as f64 / longest_way(draft, route) as f64
}

/// The time of one full frame on each hop.
fn longest_way(draft: &Draft, route: &Route) -> Time {
    let mut times: Vec<Time> = Vec::with_capacity(route.hops.len());
    for (hop, port) in route.ports().enumerate() {
        let before = route.feeders(hop, &draft.topology).map(|feeder| times[feeder]).max().unwrap_or(0);
        times.push(before + draft.topology.ports[port].full_frame());
    }
    times.into_iter().max().unwrap_or(1)
}

/// The rate at which one release takes `time`, and at least what the stream needs in the long run.
pub(super) fn rate_within(draft: &Draft, id: StreamId, route: &Route, time: f64) -> u64 {
    let demand = &draft.registry.demands()[id];
    let bits = (demand.frames * demand.wire_bytes * 8) as f64;
    let talker = &draft.topology.ports[route.hops[0].port];
    let by_credit = !talker.shapers.has(Shaper::Ats) || draft.registry.stream(id).shaper == Some(Shaper::Cbs);
    let least = demand.mean_bps() as f64 * if by_credit { SPARE_CREDIT } else { 1.0 };
    let rate = (bits * 1e9 / time.max(1.0)).min(slowest_link(draft, route)).max(least);
    (rate.ceil() as u64).max(demand.mean_bps())
}

pub(super) fn slowest_link(draft: &Draft, route: &Route) -> f64 {
    route.ports().map(|port| draft.topology.ports[port].mbps).min().unwrap_or(1) as f64 * 1e6
}

pub(super) fn can_pace(draft: &Draft, share: &Share) -> bool {
    let talker = &draft.topology.ports[share.route.hops[0].port];
    talker.shapers.has(Shaper::Ats) || talker.shapers.has(Shaper::Cbs)
}
