//! Which ports each member of a stream uses.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use z3::Model;
use z3::ast::Bool;

use super::problem::Problem;
use super::term::{any_of, at_most, holds};
use crate::problem::{Demand, NodeId, PortId, Topology, link_of};
use crate::routing::{Route, RoutedStream, Tree};

/// Z3 may go this many hops further than the longest way of the yardstick.
const DETOUR: usize = 2;
const MOST_CANDIDATES: usize = 200;

type Choices = BTreeMap<PortId, Bool>;

/// For each member, the ports that it may use and whether it does.
pub(super) struct Members(Vec<Choices>);

impl Members {
    pub(super) fn fixed(route: &Route, members: usize) -> Self {
        let tree = |member: usize| {
            let hops = route.hops.iter().filter(move |hop| hop.members >> member & 1 == 1);
            hops.map(|hop| (hop.port, Bool::from_bool(true))).collect()
        };
        Self((0..members).map(tree).collect())
    }

    /// Any trees over `ports` that are as disjoint as those of `yardstick`. They have no circles,
    /// because each window opens after the one that feeds it.
    pub(super) fn free(problem: &mut Problem, yardstick: &RoutedStream, ports: &[PortId]) -> Self {
        let topology = problem.context.topology;
        let demand = &problem.context.demands[yardstick.stream];
        let tree = |member: usize| {
            let path = demand.path.as_ref().filter(|_| member == 0);
            let is_allowed = |&&port: &&PortId| {
                let ends = [topology.ports[port].node, topology.ports[port].peer];
                path.is_none_or(|path| path.windows(2).any(|step| step == ends))
            };
            ports.iter().filter(is_allowed).map(|&port| (port, Bool::fresh_const("uses"))).collect()
        };
        let members = Self((0..demand.members).map(tree).collect());
        members.0.iter().for_each(|tree| require_tree(problem, demand, tree));
        if demand.members > 1 {
            let apart = problem.wish();
            for &listener in &demand.listeners {
                members.require_disjoint(problem, &yardstick.route, listener, &apart);
            }
        }
        let hops = yardstick.route.hops.iter().map(|hop| hop.members.count_ones() as usize).sum();
        let short = problem.wish();
        problem.require(short.implies(at_most(hops, members.0.iter().flat_map(Choices::values))));
        members
    }

    /// No link, and by wish no bridge, is on more ways to `listener` than in the yardstick.
    fn require_disjoint(&self, problem: &Problem, yardstick: &Route, listener: NodeId, apart: &Bool) {
        let topology = problem.context.topology;
        let ways: Vec<Choices> = self.0.iter().map(|tree| way_to(problem, tree, listener)).collect();
        let known: Vec<PortId> =
            (0..ways.len()).flat_map(|member| yardstick.way_to(member, listener, topology)).collect();
        let limit = |place: &dyn Fn(PortId) -> usize| {
            let mut users: BTreeMap<usize, Vec<&Bool>> = BTreeMap::new();
            ways.iter().flatten().for_each(|(&port, used)| users.entry(place(port)).or_default().push(used));
            let shared = |at: usize| known.iter().filter(|&&port| place(port) == at).count().max(1);
            Bool::and(&users.into_iter().map(|(at, users)| at_most(shared(at), users)).collect::<Vec<_>>())
        };
        problem.require(limit(&link_of));
        problem.require(apart.implies(limit(&|port| topology.ports[port].peer)));
    }

    pub(super) fn ports(&self) -> BTreeSet<PortId> {
        self.0.iter().flat_map(Choices::keys).copied().collect()
    }

    /// `None` if no member may use the port.
    pub(super) fn uses(&self, port: PortId) -> Option<Bool> {
        let users: Vec<&Bool> = self.0.iter().filter_map(|tree| tree.get(&port)).collect();
        (!users.is_empty()).then(|| any_of(users))
    }

    /// Whether one member uses both ports; `None` if none may.
    pub(super) fn uses_both(&self, first: PortId, second: PortId) -> Option<Bool> {
        let both: Vec<Bool> =
            self.0.iter().filter_map(|tree| Some(tree.get(&first)? & tree.get(&second)?)).collect();
        (!both.is_empty()).then(|| any_of(&both))
    }

    pub(super) fn route(&self, model: &Model, topology: &Topology) -> Option<Route> {
        let chosen = |tree: &Choices| {
            tree.iter().filter(|(_, used)| holds(model, used)).map(|(&port, _)| port).collect()
        };
        Route::of(&self.0.iter().map(chosen).collect::<Vec<Tree>>(), topology)
    }
}

fn require_tree(problem: &Problem, demand: &Demand, tree: &Choices) {
    let topology = problem.context.topology;
    let mut nodes: BTreeMap<NodeId, [Vec<&Bool>; 2]> =
        demand.listeners.iter().map(|&node| (node, Default::default())).collect();
    for (&port, used) in tree {
        nodes.entry(topology.ports[port].peer).or_default()[0].push(used);
        nodes.entry(topology.ports[port].node).or_default()[1].push(used);
    }
    for (node, [entering, leaving]) in nodes.into_iter().filter(|&(node, _)| node != demand.talker) {
        problem.require(at_most(1, entering.iter().copied()));
        let entered = any_of(entering);
        problem.require(if topology.nodes[node].is_bridge { entered.iff(any_of(leaving)) } else { entered });
    }
}

/// True at least for the ports by which `tree` reaches `listener`.
fn way_to(problem: &Problem, tree: &Choices, listener: NodeId) -> Choices {
    let topology = problem.context.topology;
    let way: Choices = tree.keys().map(|&port| (port, Bool::fresh_const("way"))).collect();
    for (&port, used) in tree {
        let next = topology.ports[port].peer;
        let onward = topology.nodes[next].ports.iter().filter_map(|onward| way.get(onward));
        let leads_there = if next == listener { used.clone() } else { used & any_of(onward) };
        problem.require(leads_there.iff(&way[&port]));
    }
    way
}

/// The yardstick's ports, and those on the shortest other ways to a listener.
pub(super) fn candidates(topology: &Topology, demand: &Demand, yardstick: &Route) -> Vec<PortId> {
    let ways = (0..demand.members)
        .flat_map(|member| demand.listeners.iter().map(move |&listener| (member, listener)));
    let longest =
        ways.map(|(member, listener)| yardstick.way_to(member, listener, topology).len()).max().unwrap_or(0)
            + DETOUR;
    let from_talker = hop_counts(topology, demand, &[demand.talker], longest);
    let to_listener = hop_counts(topology, demand, &demand.listeners, longest);
    let mut ranked: Vec<(usize, PortId)> = yardstick.ports().map(|port| (0, port)).collect();
    for (&node, before) in &from_talker {
        for &port in topology.nodes[node].ports.iter().filter(|&&port| demand.fits(&topology.ports[port])) {
            let hops = to_listener.get(&topology.ports[port].peer).map(|after| before + 1 + after);
            ranked.extend(
                hops.filter(|&hops| hops <= longest && yardstick.ports().all(|own| own != port))
                    .map(|hops| (hops, port)),
            );
        }
    }
    ranked.sort_unstable();
    ranked.into_iter().take(MOST_CANDIDATES.max(yardstick.hops.len())).map(|(_, port)| port).collect()
}

/// For `origins`, and for the bridges within `most` hops of them.
fn hop_counts(
    topology: &Topology,
    demand: &Demand,
    origins: &[NodeId],
    most: usize,
) -> HashMap<NodeId, usize> {
    let mut counts: HashMap<NodeId, usize> = origins.iter().map(|&node| (node, 0)).collect();
    let mut frontier: VecDeque<NodeId> = origins.iter().copied().collect();
    while let Some(node) = frontier.pop_front().filter(|node| counts[node] < most) {
        for port in topology.nodes[node].ports.iter().map(|&port| &topology.ports[port]) {
            if topology.nodes[port.peer].is_bridge && demand.fits(port) && !counts.contains_key(&port.peer) {
                counts.insert(port.peer, counts[&node] + 1);
                frontier.push_back(port.peer);
            }
        }
    }
    counts
}
