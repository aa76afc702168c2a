//! Maximally disjoint paths to one listener, as a minimum-cost flow (Suurballe, Bhandari).

use std::collections::VecDeque;

use super::cost::{Cost, SHARED_LINK};
use super::route::Tree;
use crate::problem::{Demand, NodeId, PortId, Topology, opposite};

/// The listener must be reachable.
pub(super) fn disjoint_paths(
    topology: &Topology,
    demand: &Demand,
    listener: NodeId,
    cost: Cost,
) -> Vec<Tree> {
    let mut flow = vec![0i64; topology.ports.len()];
    for _ in 0..demand.members {
        let through = cheapest_additions(topology, demand, listener, cost, &flow);
        let mut node = listener;
        while let Some(port) = through[node] {
            // Going against an earlier path hands that path's remainder over to this one.
            if flow[opposite(port)] > 0 {
                flow[opposite(port)] -= 1;
            } else {
                flow[port] += 1;
            }
            node = topology.ports[port].node;
        }
    }
    let mut take_path = || {
        let mut path = Tree::new();
        let mut node = demand.talker;
        while let Some(&port) = topology.nodes[node].ports.iter().find(|&&port| flow[port] > 0) {
            flow[port] -= 1;
            path.push(port);
            node = topology.ports[port].peer;
        }
        path
    };
    (0..demand.members).map(|_| take_path()).collect()
}

/// Bellman-Ford, because undoing flow has a negative cost.
fn cheapest_additions(
    topology: &Topology,
    demand: &Demand,
    listener: NodeId,
    cost: Cost,
    flow: &[i64],
) -> Vec<Option<PortId>> {
    let mut best = vec![i64::MAX; topology.nodes.len()];
    let mut through = vec![None; topology.nodes.len()];
    best[demand.talker] = 0;
    let mut changed = VecDeque::from([demand.talker]);
    while let Some(node) = changed.pop_front() {
        for &port in &topology.nodes[node].ports {
            let next = topology.ports[port].peer;
            if !(next == listener || topology.nodes[next].is_bridge) || !demand.fits(&topology.ports[port]) {
                continue;
            }
            let price = match flow[opposite(port)] {
                0 => cost(port) + SHARED_LINK * flow[port],
                against => -(cost(opposite(port)) + SHARED_LINK * (against - 1)),
            };
            if best[node] + price < best[next] {
                best[next] = best[node] + price;
                through[next] = Some(port);
                if next != listener && !changed.contains(&next) {
                    changed.push_back(next);
                }
            }
        }
    }
    through
}
