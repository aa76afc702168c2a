//! Cheapest ways, by A* over cached distances to each listener.

use std::cell::RefCell;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::distances::{Distances, UNREACHED};
use super::route::{NoRoute, Tree};
use crate::problem::{Demand, NodeId, PortId, Topology};

#[derive(Clone, Copy, Default)]
struct Visit {
    search: u64,
    cost: i64,
    /// `None` for a node that is already in the tree.
    through: Option<PortId>,
    /// Whether its ports have yet to be tried at this cost.
    is_open: bool,
}

/// Kept between searches, so that one costs no more than the nodes that it visits.
#[derive(Default)]
struct Search {
    visits: Vec<Visit>,
    number: u64,
    /// The estimate, the distance left, and the node.
    frontier: BinaryHeap<Reverse<(i64, u32, u32)>>,
}

thread_local! {
    static SEARCH: RefCell<Search> = RefCell::default();
}

/// What a tree with several listeners keeps short.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Branching {
    /// Each listener's own way.
    ShortWays,
    /// The whole tree: listeners prefer the links that it already has.
    FewLinks,
}

/// Finds trees in one network.
pub(crate) struct Router<'a> {
    pub(super) topology: &'a Topology,
    pub(super) distances: &'a Distances,
    /// What a unit of distance is expected to cost. Above 1, a way may not be the very cheapest.
    pub(crate) estimate_weight: f64,
}

impl<'a> Router<'a> {
    pub(crate) fn new(topology: &'a Topology, distances: &'a Distances) -> Self {
        Self { topology, distances, estimate_weight: 1.0 }
    }

    /// The least that a port may cost.
    pub(crate) fn length(&self, port: PortId) -> i64 {
        self.distances.length(port)
    }

    /// Joins one listener after another to the tree. `cost` takes a listener's index and a port.
    pub(super) fn tree(
        &self,
        demand: &Demand,
        cost: &dyn Fn(usize, PortId) -> i64,
        branching: Branching,
    ) -> Result<Tree, NoRoute> {
        let Self { topology, distances, .. } = *self;
        SEARCH.with_borrow_mut(|search| {
            search.visits.resize(search.visits.len().max(topology.nodes.len()), Visit::default());
            let mut tree = Tree::new();
            for (index, &listener) in demand.listeners.iter().enumerate() {
                let price = |port| cost(index, port);
                let reached = distances.with_distances_to(topology, listener, |to_listener| {
                    let mut walk = Walk { router: self, search, to_listener };
                    walk.seed(demand.talker, &tree, &|port| {
                        if branching == Branching::FewLinks { price(port) / 4 } else { price(port) }
                    });
                    walk.explore(demand, listener, &price)
                });
                if !reached {
                    return Err(NoRoute::Unreachable(listener));
                }
                let joined = tree.len();
                let mut node = listener;
                while let Some(port) = search.visits[node].through {
                    tree.push(port);
                    node = topology.ports[port].node;
                }
                tree[joined..].reverse();
            }
            Ok(tree)
        })
    }
}

/// The search for one listener.
struct Walk<'a> {
    router: &'a Router<'a>,
    search: &'a mut Search,
    to_listener: &'a [u32],
}

impl Walk<'_> {
    fn seed(&mut self, talker: NodeId, tree: &Tree, price: &dyn Fn(PortId) -> i64) {
        let topology = self.router.topology;
        self.search.number += 1;
        self.search.frontier.clear();
        self.reach(talker, 0, None);
        for &port in tree {
            let from = topology.ports[port].node;
            let to = topology.ports[port].peer;
            if topology.nodes[to].is_bridge {
                self.reach(to, self.search.visits[from].cost + price(port), None);
            }
        }
    }

    fn reach(&mut self, node: NodeId, cost: i64, through: Option<PortId>) {
        self.search.visits[node] = Visit { search: self.search.number, cost, through, is_open: true };
        let left = self.to_listener[node];
        if left != UNREACHED {
            self.search.frontier.push(Reverse((
                cost + (f64::from(left) * self.router.estimate_weight) as i64,
                left,
                node as u32,
            )));
        }
    }

    fn explore(&mut self, demand: &Demand, listener: NodeId, price: &impl Fn(PortId) -> i64) -> bool {
        let topology = self.router.topology;
        while let Some(Reverse((_, _, node))) = self.search.frontier.pop() {
            let visit = &mut self.search.visits[node as usize];
            let so_far = visit.cost;
            if node as usize == listener {
                return true;
            }
            if !std::mem::take(&mut visit.is_open) {
                continue;
            }
            for &port in &topology.nodes[node as usize].ports {
                let next = topology.ports[port].peer;
                if (next == listener || topology.nodes[next].is_bridge) && demand.fits(&topology.ports[port])
                {
                    let cost = so_far + price(port);
                    let known = self.search.visits[next];
                    if known.search != self.search.number || known.through.is_some() && cost < known.cost {
                        self.reach(next, cost, Some(port));
                    }
                }
            }
        }
        false
    }
}
