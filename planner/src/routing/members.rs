//! Member trees for a stream.

use super::cost::{Cost, SHARED_BRIDGE, SHARED_LINK};
use super::ears::two_trees;
use super::flow::disjoint_paths;
use super::route::{NoRoute, Route, Tree, way_to};
use super::shortest::{Branching, Router};
use crate::problem::{Demand, NodeId, PortId, Topology, link_of};

impl Router<'_> {
    /// The cheapest route found.
    pub(crate) fn route(&self, demand: &Demand, cost: Cost, branching: Branching) -> Result<Route, NoRoute> {
        let topology = self.topology;
        let mut trees = vec![match &demand.path {
            Some(path) => pinned(topology, demand, path, cost)?,
            None => self.tree(demand, &|_, port| cost(port), branching)?,
        }];
        if demand.members == 1 {
            return Ok(Route::of_one(trees.swap_remove(0)));
        }
        self.add_members(demand, cost, &mut trees)?;
        let shared = shared_links(topology, demand, &trees);
        let greedy = Route::of(&trees, topology);
        if demand.path.is_some() {
            let listener = demand.listeners[0];
            let is_needless = |&port: &PortId| {
                trees.iter().all(|tree| tree.contains(&port) || tree.contains(&(port ^ 1)))
                    && self.can_avoid(demand, listener, port)
            };
            return match shared.into_iter().find(is_needless) {
                Some(port) => Err(NoRoute::BlockedByPath(port)),
                None => greedy.ok_or(NoRoute::BlockedByPath(trees[0][0])),
            };
        }
        // The first tree may block the second, so any sharing calls for an exact construction.
        match greedy {
            Some(route) if shared.is_empty() => Ok(route),
            _ => self.disjoint_route(demand, cost),
        }
    }

    fn disjoint_route(&self, demand: &Demand, cost: Cost) -> Result<Route, NoRoute> {
        let topology = self.topology;
        let mut trees = match demand.listeners[..] {
            [listener] => disjoint_paths(topology, demand, listener, cost),
            _ => two_trees(topology, demand, cost),
        };
        let exact = trees.len();
        self.add_members(demand, cost, &mut trees)?;
        Route::of(&trees, topology)
            .or_else(|| {
                // The added members would feed the others in a circle; repeat the exact ones instead.
                let repeated: Vec<Tree> =
                    trees[..exact].iter().cycle().take(demand.members).cloned().collect();
                Route::of(&repeated, topology)
            })
            .ok_or(NoRoute::Unreachable(demand.listeners[0]))
    }

    /// Adds trees that keep away from the ways that the earlier ones take to each listener.
    fn add_members(&self, demand: &Demand, cost: Cost, trees: &mut Vec<Tree>) -> Result<(), NoRoute> {
        let topology = self.topology;
        while trees.len() < demand.members {
            let taken: Vec<Vec<PortId>> = (demand.listeners.iter())
                .map(|&listener| trees.iter().flat_map(|tree| way_to(tree, listener, topology)).collect())
                .collect();
            let wary = |listener: usize, port: PortId| {
                let penalty = |&other: &PortId| match () {
                    () if link_of(other) == link_of(port) => SHARED_LINK,
                    () if topology.ports[other].peer == topology.ports[port].peer => SHARED_BRIDGE,
                    () => 0,
                };
                cost(port) + taken[listener].iter().map(penalty).sum::<i64>()
            };
            trees.push(self.tree(demand, &wary, Branching::ShortWays)?);
        }
        Ok(())
    }

    /// Whether a listener can be reached without the link of `avoided`.
    pub(crate) fn can_avoid(&self, demand: &Demand, listener: NodeId, avoided: PortId) -> bool {
        let Self { topology, distances, .. } = *self;
        let single = Demand { listeners: vec![listener], ..demand.clone() };
        let cost =
            |_, port| if link_of(port) == link_of(avoided) { SHARED_LINK } else { distances.length(port) };
        let way =
            self.tree(&single, &cost, Branching::ShortWays).map(|tree| way_to(&tree, listener, topology));
        way.is_ok_and(|way| way.iter().all(|&port| link_of(port) != link_of(avoided)))
    }
}

fn pinned(topology: &Topology, demand: &Demand, path: &[NodeId], cost: Cost) -> Result<Tree, NoRoute> {
    let step = |pair: &[NodeId]| {
        let from = pair[0];
        let to = pair[1];
        let forwards = from == demand.talker || topology.nodes[from].is_bridge;
        let usable = |&port: &PortId| {
            forwards && topology.ports[port].peer == to && demand.fits(&topology.ports[port])
        };
        topology.nodes[from]
            .ports
            .iter()
            .copied()
            .filter(usable)
            .min_by_key(|&port| cost(port))
            .ok_or(NoRoute::BrokenPath(from, to))
    };
    path.windows(2).map(step).collect()
}

/// Ports whose link two members use on their way to one listener, a station's only link aside.
fn shared_links(topology: &Topology, demand: &Demand, trees: &[Tree]) -> Vec<PortId> {
    let has_choice = |&port: &PortId| {
        let port = &topology.ports[port];
        topology.nodes[port.node].ports.len() > 1 && topology.nodes[port.peer].ports.len() > 1
    };
    let mut shared = Vec::new();
    for &listener in &demand.listeners {
        let mut ports: Vec<PortId> = trees.iter().flat_map(|tree| way_to(tree, listener, topology)).collect();
        ports.sort_unstable();
        shared.extend(
            ports
                .windows(2)
                .filter(|pair| link_of(pair[0]) == link_of(pair[1]))
                .map(|pair| pair[0])
                .filter(has_choice),
        );
    }
    shared
}
