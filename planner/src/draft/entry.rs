//! From the service that a stream has got to its entry in the plan.

use takt_model::{Guarantee, Hop, Nanos, Outcome, Schedule};

use super::redundancy;
use super::state::Draft;
use crate::problem::{Bounds, StreamId, Time, nanos};
use crate::routing::Route;

const DEFAULT_VID: u16 = 2;

/// Writes the entry of a stream that has just got a reservation. Any other is left as it is.
pub(super) fn promise_windows(draft: &mut Draft, id: StreamId) {
    let Some(reservation) = draft.reservation_of(id) else { return };
    let Some(place) = reservation.streams().position(|stream| stream == id) else { return };
    let stream = draft.registry.stream(id);
    let demands = draft.registry.demands();
    let listeners_before: usize =
        reservation.streams().take(place).map(|stream| demands[stream].listeners.len()).sum();
    let offset = reservation.offset(&demands[id]);
    let guarantee = |(name, worst): (&String, &Bounds)| {
        let headroom = reservation.gating.headroom();
        let latency =
            (worst.latency * headroom).min(demands[id].asked.latency).min(demands[id].deadline - offset);
        let jitter = (worst.jitter * headroom).min(demands[id].asked.jitter).min(latency);
        Guarantee::new(name.clone(), nanos(latency), nanos(jitter))
    };
    let mut schedule = schedule_in_queue(draft, id, reservation.queue);
    schedule.offset_ns = nanos(offset);
    schedule.hops = hops(draft, id, &reservation.routed_streams[place].route);
    schedule.listeners =
        stream.listeners.iter().zip(&reservation.worst[listeners_before..]).map(guarantee).collect();
    record(draft, id, schedule);
}

/// Writes the entry of a stream with a share. It is promised what it has asked for, up to `longest`, so that
/// later streams can use what it does not need.
pub(crate) fn promise_share(draft: &mut Draft, id: StreamId, longest: Time) {
    let Some(share) = draft.shares.of(id) else { return };
    let demand = &draft.registry.demands()[id];
    let offset = demand.offsets[0];
    let latency = demand.asked.latency.min(demand.deadline - offset).clamp(0, longest);
    let guarantee =
        |name: &String| Guarantee::new(name.clone(), nanos(latency), nanos(demand.asked.jitter.min(latency)));
    let mut schedule = schedule_in_queue(draft, id, share.queue);
    schedule.dest_mac = draft.registry.schedule(id).map_or(schedule.dest_mac, |earlier| earlier.dest_mac);
    schedule.shaper = share.shaper;
    schedule.offset_ns = nanos(offset);
    schedule.hops = hops(draft, id, &share.route);
    schedule.listeners = draft.registry.stream(id).listeners.iter().map(guarantee).collect();
    record(draft, id, schedule);
}

fn hops(draft: &Draft, id: StreamId, route: &Route) -> Vec<Hop> {
    let all_members = 0..draft.registry.stream(id).redundancy;
    let hops = route.hops.iter().map(|hop| {
        let members = all_members.clone().filter(|member| hop.members >> member & 1 == 1);
        Hop::new(draft.topology.ports[hop.port].name.clone(), members.collect())
    });
    hops.collect()
}

/// Writes the entry of a stream that stays on its channel.
pub(super) fn promise_airtime(draft: &mut Draft, id: StreamId) {
    let schedule = schedule_in_queue(draft, id, draft.registry.stream(id).priority.unwrap_or(0));
    draft.registry.decide(id, Outcome::Admitted(schedule));
}

/// What every service has in its schedule.
fn schedule_in_queue(draft: &Draft, id: StreamId, queue: u8) -> Schedule {
    let stream = draft.registry.stream(id);
    let address = draft.registry.addresses.next_for(&stream.name);
    let vid = stream.vid.unwrap_or(DEFAULT_VID);
    let mut schedule = Schedule::new(Nanos(0), queue, vid, address, Vec::new(), Vec::new());
    schedule.statistical = draft.registry.statistical(id).cloned().map(Box::new);
    schedule
}

/// Brings up to date what follows from a kept stream's schedule; forgets it if it has neither windows nor a share.
pub(crate) fn renew_entry(draft: &mut Draft, id: StreamId) {
    let Some(schedule) = draft.registry.schedule(id).cloned() else { return };
    draft.registry.forget_entry(id);
    record(draft, id, schedule);
}

fn record(draft: &mut Draft, id: StreamId, mut schedule: Schedule) {
    let (topology, demand) = (&draft.topology, &draft.registry.demands()[id]);
    if let Some(share) = draft.shares.of(id) {
        redundancy::describe(topology, demand, &share.route, |_, latency| Some(latency), &mut schedule);
    } else {
        let Some(reservation) = draft.reservation_of(id) else { return };
        let Some(routed) = reservation.routed_streams.iter().find(|routed| routed.stream == id) else {
            return;
        };
        let copy_spread = |port, latency| {
            let window = reservation.windows.iter().find(|window| window.port == port)?;
            Some(reservation.gating.copy_spread(window.wait + window.length, latency))
        };
        redundancy::describe(topology, demand, &routed.route, copy_spread, &mut schedule);
    }
    draft.registry.decide(id, Outcome::Admitted(schedule));
}

/// The reservation whose first stream this is, as a plan has it.
pub(crate) fn reservation_led_by(draft: &Draft, id: StreamId) -> Option<takt_model::Reservation> {
    if let Some(share) = draft.shares.of(id) {
        let stream = draft.registry.stream(id);
        let mut named =
            takt_model::Reservation::new(vec![stream.name.clone()], stream.period_ns, None, Vec::new());
        named.checksums = vec![draft.registry.demands()[id].checksum()];
        named.shaping = Some(share.shaping);
        return Some(named);
    }
    let reservation = draft.reservation_of(id).filter(|held| held.routed_streams[0].stream == id)?;
    let windows = reservation.windows.iter().map(|window| {
        let port = draft.topology.ports[window.port].name.clone();
        takt_model::Window::new(port, nanos(window.start), nanos(window.length))
    });
    let names = reservation.streams().map(|id| draft.registry.stream(id).name.clone());
    let mut named = takt_model::Reservation::new(
        names.collect(),
        nanos(reservation.every),
        reservation.gating.rounds(),
        windows.collect(),
    );
    named.checksums = reservation.streams().map(|id| draft.registry.demands()[id].checksum()).collect();
    Some(named)
}
