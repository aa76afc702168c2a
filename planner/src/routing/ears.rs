//! Two multicast trees that share no link on the way to any listener, unless every way does.
//!
//! The trees grow by ears: paths that leave the covered part of the network and come back to it.
//! One tree runs each ear forwards and the other backwards. Every node has a span in one total
//! order; the forward tree reaches it through links before the span, and the backward tree through
//! links after it, so the two ways cannot meet (Médard et al., redundant trees).

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use super::cost::{Cost, SHARED_BRIDGE};
use super::route::Tree;
use crate::problem::{Demand, NodeId, PortId, Topology, link_of, opposite};

struct Ears<'a> {
    topology: &'a Topology,
    demand: &'a Demand,
    cost: Cost<'a>,
    /// Each covered node twice: where its span begins and where it ends.
    order: Vec<NodeId>,
    /// The port that leads to each covered node but the talker, in each tree.
    entrances: HashMap<NodeId, [PortId; 2]>,
}

/// Every listener must be reachable.
pub(super) fn two_trees(topology: &Topology, demand: &Demand, cost: Cost) -> Vec<Tree> {
    let mut ears = Ears { topology, demand, cost, order: vec![demand.talker; 2], entrances: HashMap::new() };
    let mut trees = vec![Tree::new(); 2];
    for &listener in &demand.listeners {
        let last_hops = topology.nodes[listener].ports.iter().map(|&port| opposite(port));
        let last_hops: Vec<PortId> = last_hops
            .filter(|&port| demand.fits(&topology.ports[port]) && ears.cover(topology.ports[port].node))
            .collect();
        let pairs = last_hops.iter().flat_map(|&a| last_hops.iter().map(move |&b| (a, b)));
        let pairs = pairs.map(|(a, b)| [ears.way(0, a), ears.way(1, b)]);
        let rank = |[a, b]: &[Tree; 2]| {
            let shared =
                a.iter().filter(|&&port| b.iter().any(|&other| link_of(other) == link_of(port))).count();
            (shared, a.iter().chain(b).map(|&port| cost(port)).sum::<i64>())
        };
        for (tree, way) in trees.iter_mut().zip(pairs.min_by_key(rank).unwrap_or_default()) {
            let new: Vec<PortId> = way.into_iter().filter(|port| !tree.contains(port)).collect();
            tree.extend(new);
        }
    }
    trees
}

impl Ears<'_> {
    fn is_covered(&self, node: NodeId) -> bool {
        node == self.demand.talker || self.entrances.contains_key(&node)
    }

    /// Adds ears until both trees reach `target`; false if they cannot.
    fn cover(&mut self, target: NodeId) -> bool {
        while !self.is_covered(target) {
            let towards = self.way_back(target, None).filter(|_| self.topology.nodes[target].is_bridge);
            let Some(out) = towards.and_then(|way| way.last().map(|&port| opposite(port))) else {
                return false;
            };
            let from = self.topology.ports[out].node;
            let first = self.topology.ports[out].peer;
            match self.way_back(first, Some(out)) {
                Some(back) => self.add_ear([vec![out], back].concat()),
                // The link is the only way there, so both trees take it.
                None => self.insert(from, &[(first, [out, out])]),
            }
        }
        true
    }

    fn add_ear(&mut self, mut ear: Vec<PortId>) {
        let ports = &self.topology.ports;
        let from = ports[ear[0]].node;
        let to = ports[ear[ear.len() - 1]].peer;
        if self.order.iter().position(|&node| node == from) > self.order.iter().rposition(|&node| node == to)
        {
            ear = ear.into_iter().rev().map(opposite).collect();
        }
        let inner: Vec<_> =
            ear.windows(2).map(|pair| (ports[pair[0]].peer, [pair[0], opposite(pair[1])])).collect();
        self.insert(ports[ear[0]].node, &inner);
    }

    fn insert(&mut self, after: NodeId, nodes: &[(NodeId, [PortId; 2])]) {
        let at = self.order.iter().position(|&node| node == after).map_or(0, |at| at + 1);
        self.order.splice(at..at, nodes.iter().flat_map(|&(node, _)| [node, node]));
        self.entrances.extend(nodes.iter().copied());
    }

    /// The cheapest ports from an uncovered bridge to a covered node, not back along `came_by`.
    fn way_back(&self, start: NodeId, came_by: Option<PortId>) -> Option<Vec<PortId>> {
        let ports = &self.topology.ports;
        let mut through: HashMap<NodeId, Option<PortId>> = HashMap::new();
        let mut frontier = BinaryHeap::from([Reverse((0, start, None))]);
        while let Some(Reverse((so_far, node, port))) = frontier.pop() {
            if through.contains_key(&node) {
                continue;
            }
            through.insert(node, port);
            if self.is_covered(node) {
                let mut way: Vec<PortId> =
                    std::iter::successors(port, |&port| through[&ports[port].node]).collect();
                way.reverse();
                return Some(way);
            }
            for &port in &self.topology.nodes[node].ports {
                let next = ports[port].peer;
                let passable = next == self.demand.talker || self.topology.nodes[next].is_bridge;
                if passable && came_by != Some(opposite(port)) && self.demand.fits(&ports[port]) {
                    let closes_loop = came_by.is_some_and(|out| ports[out].node == next);
                    let price = (self.cost)(port) + if closes_loop { SHARED_BRIDGE } else { 0 };
                    frontier.push(Reverse((so_far + price, next, Some(port))));
                }
            }
        }
        None
    }

    /// The ports by which one tree reaches `last`, and `last` itself.
    fn way(&self, tree: usize, last: PortId) -> Tree {
        let before =
            |&port: &PortId| self.entrances.get(&self.topology.ports[port].node).map(|ports| ports[tree]);
        let mut way: Tree = std::iter::successors(Some(last), before).collect();
        way.reverse();
        way
    }
}
