//! Proofs that a stream would not fit even into an empty network.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use takt_model::{FailureCode, Refusal};

use crate::placement::Context;
use crate::problem::{Demand, NodeId, Port, StreamId, Time, Topology, nanos};

pub(crate) fn fails_alone(context: Context, stream: StreamId) -> Option<Refusal> {
    let topology = context.topology;
    let demand = &context.demands[stream];
    no_way(topology, demand).or_else(|| too_slow(topology, demand))
}

/// Why no route suits the stream's frames and its carrier, if none does.
pub(crate) fn no_way(topology: &Topology, demand: &Demand) -> Option<Refusal> {
    let name = |node: NodeId| &topology.nodes[node].name;
    let by_size = soonest(topology, demand, &|port| demand.fits(port) && is_on_path(demand, port));
    let &listener = demand.listeners.iter().find(|listener| !by_size.contains_key(listener))?;
    let by_links = soonest(topology, demand, &|port| !port.is_down && is_on_path(demand, port));
    if by_links.contains_key(&listener) {
        let narrow = topology.ports.iter().filter(|port| {
            by_size.contains_key(&port.node)
                && !by_size.contains_key(&port.peer)
                && !demand.fits(port)
                && !port.is_down
                && is_on_path(demand, port)
        });
        let port = narrow.min_by_key(|port| port.peer != listener && !topology.nodes[port.peer].is_bridge)?;
        if !port.offers(demand.carrier) {
            let (node, shaper) = (name(port.node), demand.carrier);
            let message =
                format!("it cannot reach {} by {shaper}: the shapers of {node} lack it", name(listener));
            let mut refusal = Refusal::new(FailureCode::BRIDGE_RESOURCES, true, message);
            refusal.port = Some(port.name.clone());
            refusal.bound = Some("shaper".to_owned());
            return Some(refusal);
        }
        let bytes = demand.frame_bytes;
        let limit = port.frame_limit;
        let message = format!(
            "a frame of {bytes} bytes cannot reach {}: the link at {} carries {limit}",
            name(listener),
            port.name
        );
        let mut refusal = Refusal::new(FailureCode::FRAME_TOO_LARGE, true, message);
        refusal.port = Some(port.name.clone());
        refusal.bound = Some("frame_bytes".to_owned());
        return Some(refusal);
    }
    let broken =
        demand.path.iter().flat_map(|path| path.windows(2)).find(|step| !by_links.contains_key(&step[1]));
    let failed = topology.ports.iter().find(|port| {
        port.is_down
            && by_links.contains_key(&port.node)
            && !by_links.contains_key(&port.peer)
            && is_on_path(demand, port)
    });
    let message = match broken {
        Some(&[from, _]) if from != demand.talker && !topology.nodes[from].is_bridge => {
            format!("the pinned path passes through {}, and stations do not forward", name(from))
        }
        Some(&[from, to]) => {
            format!("the pinned path does not exist: no link joins {} and {}", name(from), name(to))
        }
        _ => format!("no route leads from {} to {}", name(demand.talker), name(listener)),
    };
    let cause = failed.map(|port| format!("the link at {} is down, so ", port.name)).unwrap_or_default();
    let mut refusal = Refusal::new(FailureCode::BRIDGE_RESOURCES, true, cause + &message);
    refusal.port = failed.map(|port| port.name.clone());
    refusal.bound = Some(if broken.is_some() { "path" } else { "listeners" }.to_owned());
    Some(refusal)
}

fn too_slow(topology: &Topology, demand: &Demand) -> Option<Refusal> {
    // Further members may take a faster way than the pinned one.
    let arrivals = soonest(topology, demand, &|port| {
        demand.fits(port) && (demand.members > 1 || is_on_path(demand, port))
    });
    let (&needed, &listener) =
        demand.listeners.iter().filter_map(|listener| Some((arrivals.get(listener)?, listener))).max()?;
    let allowed = demand.most_latency();
    (needed > allowed).then(|| {
        let listener = &topology.nodes[listener].name;
        let needed = nanos(needed);
        let allowed = nanos(allowed);
        let message = format!("the fastest route to {listener} takes {needed}, and {allowed} was asked");
        let mut refusal = Refusal::new(FailureCode::LATENCY_EXCEEDED, true, message);
        refusal.bound = Some(demand.latency_field().to_owned());
        refusal
    })
}

fn is_on_path(demand: &Demand, port: &Port) -> bool {
    demand.path.as_ref().is_none_or(|path| path.windows(2).any(|step| step == [port.node, port.peer]))
}

/// For each node in reach, until all listeners are, a time before which the last frame of a release cannot be through it,
/// when frames are largest and processing is slowest.
fn soonest(topology: &Topology, demand: &Demand, is_usable: &dyn Fn(&Port) -> bool) -> HashMap<NodeId, Time> {
    let mut settled = HashMap::new();
    let mut missing = demand.listeners.len();
    let mut frontier = BinaryHeap::from([Reverse((0, demand.talker))]);
    while let Some(Reverse((time, node))) = frontier.pop() {
        if settled.contains_key(&node) {
            continue;
        }
        settled.insert(node, time);
        missing -= usize::from(!topology.nodes[node].is_bridge && demand.listeners.contains(&node));
        if missing == 0 {
            break;
        }
        if node != demand.talker && !topology.nodes[node].is_bridge {
            continue;
        }
        for port in topology.nodes[node]
            .ports
            .iter()
            .map(|&port| &topology.ports[port])
            .filter(|port| is_usable(port))
        {
            let next = &topology.nodes[port.peer];
            let wire = port.occupied(demand.wire_bytes);
            let behind_others = if node == demand.talker { (demand.frames - 1) * wire } else { 0 };
            let passage = match next.cut_through_bytes {
                _ if !next.is_bridge => wire,
                header => header.map_or(wire, |bytes| wire.min(port.wire(bytes))) + next.processing_max,
            };
            frontier.push(Reverse((time + behind_others + port.propagation + passage, port.peer)));
        }
    }
    settled
}
