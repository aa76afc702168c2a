//! From the entries and reservations of a plan back to what the planner works with.

use std::sync::Arc;

use takt_model::{Nanos, Schedule, Shaper, limits};
use takt_verifier::Analysis;

use crate::draft::{Draft, Share};
use crate::problem::{Port, StreamId, Time};
use crate::reservation::{Reservation, Shape};
use crate::routing::{Route, RoutedStream, Tree};
use crate::service::{Gating, Service};

/// Whether an earlier schedule is one for this stream as it is held. `form` is for the draft's network.
pub(super) fn suits(draft: &Draft, id: StreamId, schedule: &Schedule, form: &Analysis) -> bool {
    draft.registry.statistical(id) == schedule.statistical.as_deref()
        && match Service::without_windows(&draft.registry.demands()[id]) {
            Some(Service::Airtime) => schedule.statistical.is_some() && schedule.hops.is_empty(),
            Some(Service::Windows(_) | Service::Shared) | None => {
                form.is_well_formed(draft.registry.stream(id), schedule)
            }
        }
}

/// The stream of that name on the route of its schedule, unless it has a reservation already.
pub(super) fn on_stored_route(draft: &Draft, name: &str) -> Option<RoutedStream> {
    let stream = draft.registry.id_of(name).filter(|&id| !draft.is_on_wires(id))?;
    let hops = &draft.registry.schedule(stream)?.hops;
    let tree = |member: u8| {
        hops.iter()
            .filter(|hop| hop.members.contains(&member))
            .map(|hop| draft.topology.port_id(&hop.port))
            .collect()
    };
    let trees: Vec<Tree> = (0..draft.registry.stream(stream).redundancy).map(tree).collect::<Option<_>>()?;
    Some(RoutedStream { stream, route: Arc::new(Route::of(&trees, &draft.topology)?) })
}

/// `None` unless the reservation is that of one stream without windows, which the network can still shape so.
pub(super) fn stored_share(draft: &Draft, stored: &takt_model::Reservation) -> Option<(StreamId, Share)> {
    let [name] = &stored.streams[..] else { return None };
    let RoutedStream { stream, route } = on_stored_route(draft, name)?;
    let schedule = draft.registry.schedule(stream).filter(|schedule| !schedule.shaper.has_windows())?;
    let share = Share { route, queue: schedule.priority, shaper: schedule.shaper, shaping: stored.shaping? };
    let is_offered = |port: &Port| {
        port.offers(share.shaper) && (!share.needs_credit(port) || port.shapers.has(Shaper::Cbs))
    };
    let is_sound = share.route.ports().all(|port| is_offered(&draft.topology.ports[port]))
        && share.shaping.rate_bps >= draft.registry.demands()[stream].mean_bps();
    is_sound.then_some((stream, share))
}

/// Those of the stored windows that `routed_streams` use. `None` if they cannot be the windows of these streams.
pub(super) fn rebuild(
    draft: &Draft,
    stored: &takt_model::Reservation,
    routed_streams: Vec<RoutedStream>,
) -> Option<(Shape, Reservation)> {
    let Draft { topology, registry, table, .. } = draft;
    let demands = registry.demands();
    let first = routed_streams.first()?.stream;
    let talker = demands[first].talker;
    let queue = registry.schedule(first)?.priority;
    let every = time(stored.every_ns).filter(|&every| every > 0)?;

    let needed = sorted(routed_streams.iter().flat_map(|routed| routed.route.ports()));
    let mut lengths = Vec::new();
    let mut starts = Vec::new();
    for window in &stored.windows {
        if let Some(port) = topology.port_id(&window.port).filter(|port| needed.contains(port)) {
            lengths.push((port, time(window.length_ns).filter(|&length| length <= every)?));
            starts.push(time(window.start_ns)?);
        }
    }

    let at_talker = lengths.iter().filter(|&&(port, _)| topology.ports[port].node == talker);
    let gating = Gating::from_rounds(stored.rounds, every, at_talker.map(|&(_, length)| length).max()?);
    let ports = sorted(lengths.iter().map(|&(port, _)| port));
    let streams = sorted(routed_streams.iter().map(|routed| routed.stream));
    let is_like_the_first = |&id: &StreamId| {
        demands[id].talker == talker
            && registry.schedule(id).is_some_and(|own| own.priority == queue && own.shaper.has_windows())
    };
    let is_queue_taken =
        gating.owns_talker_queue() && table.lanes_of(talker).any(|id| table.reservation(id).queue == queue);
    let is_sound = gating.can_hold(routed_streams.len(), demands[first].period, every)
        && !is_queue_taken
        && ports == needed
        && ports.len() == lengths.len()
        && topology.ports[lengths.first()?.0].node == talker
        && streams.len() == routed_streams.len()
        && streams.iter().all(is_like_the_first)
        && table.can_repeat(topology, &ports, every);
    if !is_sound {
        return None;
    }
    let shape = Shape::on(topology, demands, routed_streams, gating, lengths.into_iter());
    let reservation = shape.reservation(&starts, every, queue);
    Some((shape, reservation))
}

/// A plan is input, so its times must be kept from overflowing.
fn time(stored: Nanos) -> Option<Time> {
    (stored.0 <= 4 * limits::TIME.0).then_some(stored.0 as Time)
}

/// Each only once.
fn sorted(ids: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut ids: Vec<usize> = ids.collect();
    ids.sort_unstable();
    ids.dedup();
    ids
}
