//! What the plan says about a redundant stream: where its copies meet, and where it has only one way.

use takt_model::{Recovery, Schedule, WeakLink};

use crate::problem::{Demand, PortId, Time, Topology, ceil_div, link_of, nanos};
use crate::routing::Route;

/// Fills in the fields of `schedule` that follow from its route and its promises. `copy_spread` takes a port
/// and the longest promise, and says how far apart two copies can come there.
pub(crate) fn describe(
    topology: &Topology,
    demand: &Demand,
    route: &Route,
    copy_spread: impl Fn(PortId, Time) -> Option<Time>,
    schedule: &mut Schedule,
) {
    if demand.members == 1 {
        return;
    }
    let recovery = |node: usize, port: Option<PortId>, difference: Time| {
        // By the time a late copy comes, the frames of this many releases may have passed.
        let history = (demand.frames * (ceil_div(difference, demand.period) + 1).min(1 << 32))
            .clamp(2, u32::MAX.into());
        let node = topology.nodes[node].name.clone();
        let port = port.map(|port| topology.ports[port].name.clone());
        Recovery::new(node, port, nanos(difference), history as u32, nanos(difference + demand.period))
    };
    let latency = schedule.listeners.iter().map(|listener| listener.latency_ns.0 as Time).max().unwrap_or(0);
    let merges = (0..route.hops.len())
        .filter(|&hop| route.feeders(hop, topology).nth(1).is_some())
        .map(|hop| route.hops[hop].port);
    let in_bridges = merges.filter_map(|port| {
        Some(recovery(topology.ports[port].node, Some(port), copy_spread(port, latency)?))
    });
    let has_several_ports = |&&listener: &&usize| {
        route.ports().filter(|&port| topology.ports[port].peer == listener).nth(1).is_some()
    };
    let at_listeners = demand.listeners.iter().filter(has_several_ports).filter_map(|&listener| {
        let guarantee =
            schedule.listeners.iter().find(|guarantee| guarantee.name == topology.nodes[listener].name)?;
        Some(recovery(listener, None, guarantee.jitter_ns.0.min(guarantee.latency_ns.0) as Time))
    });
    schedule.recovery = in_bridges.chain(at_listeners).collect();
    schedule.recovery.sort_by(|a, b| (&a.node, &a.port).cmp(&(&b.node, &b.port)));
    let name = |port: PortId| topology.ports[port].name.clone();
    let weak = weak_links(topology, demand, route).into_iter();
    schedule.single_points_of_failure =
        weak.map(|link| WeakLink::new(name(2 * link), name(2 * link + 1))).collect();
}

fn weak_links(topology: &Topology, demand: &Demand, route: &Route) -> Vec<usize> {
    let feeders: Vec<Vec<usize>> =
        (0..route.hops.len()).map(|hop| route.feeders(hop, topology).collect()).collect();
    let cuts_off_a_listener = |&link: &usize| {
        let mut alive: Vec<bool> = Vec::with_capacity(feeders.len());
        for (port, feeders) in route.ports().zip(&feeders) {
            alive.push(
                link_of(port) != link && (feeders.is_empty() || feeders.iter().any(|&feeder| alive[feeder])),
            );
        }
        let reached: Vec<_> = route
            .ports()
            .zip(alive)
            .filter(|&(_, alive)| alive)
            .map(|(port, _)| topology.ports[port].peer)
            .collect();
        demand.listeners.iter().any(|listener| !reached.contains(listener))
    };
    let links: std::collections::BTreeSet<usize> = route.ports().map(link_of).collect();
    links.into_iter().filter(cuts_off_a_listener).collect()
}
