//! Cut links, and the listeners to whom no plan could owe anything while they are down.

use std::collections::{BTreeMap, HashSet};
use std::sync::OnceLock;

use takt_model::InputError;

use crate::Cut;
use crate::flow::Flow;
use crate::topology::Topology;

pub(crate) struct Outage {
    /// When each link fails, from the start of the run.
    from: Vec<Option<u64>>,
    /// By each frame limit of the network, what [`Self::find_islands`] gives for frames of that size.
    islands: BTreeMap<u32, OnceLock<Vec<usize>>>,
}

impl Outage {
    pub(crate) fn new(topology: &Topology, cuts: &[Cut]) -> Result<Self, InputError> {
        let mut from: Vec<_> = topology.network.links.iter().map(|link| link.down.then_some(0)).collect();
        for cut in cuts {
            let link = &mut from[topology.port(&cut.port, "cuts")? / 2];
            *link = Some(link.map_or(cut.from.0, |earlier| earlier.min(cut.from.0)));
        }
        let limits = topology.network.links.iter().map(|link| link.frame_limit());
        Ok(Self { from, islands: limits.map(|limit| (limit, OnceLock::new())).collect() })
    }

    /// For each bridge, the first of the bridges that such a frame still reaches; for a station, itself.
    fn find_islands(&self, topology: &Topology, frame_bytes: u32) -> Vec<usize> {
        let mut islands: Vec<usize> = (0..topology.egress.len()).collect();
        for first in (0..islands.len()).filter(|&node| topology.bridge(node).is_some()) {
            let mut open = Vec::from_iter((islands[first] == first).then_some(first));
            while let Some(node) = open.pop() {
                for peer in self.neighbours(topology, node, frame_bytes) {
                    if topology.bridge(peer).is_some() && islands[peer] != first {
                        islands[peer] = first;
                        open.push(peer);
                    }
                }
            }
        }
        islands
    }

    pub(crate) fn is_down(&self, port: usize, since_start: u64) -> bool {
        self.from[port / 2].is_some_and(|from| from < since_start)
    }

    fn neighbours(&self, topology: &Topology, node: usize, frame_bytes: u32) -> impl Iterator<Item = usize> {
        let whole = topology.egress[node].iter().filter(|&&port| self.from[port / 2].is_none());
        let wide_enough = whole.filter(move |&&port| frame_bytes <= topology.ports[port].link.frame_limit());
        wide_enough.map(|&port| topology.ports[port].peer)
    }

    /// For each listener, whether the cuts explain a loss. A plain stream has only its route, but a
    /// redundant one must get through wherever the network still has a way for its frames.
    pub(crate) fn excuses(&self, topology: &Topology, flow: &Flow) -> Vec<bool> {
        let whole = reached(topology, flow, |_| true);
        let mut left = reached(topology, flow, |port| self.from[port / 2].is_none());
        if let Some(stream) = flow.stream().filter(|_| flow.is_redundant())
            && let Some((&limit, islands)) = self.islands.range(stream.frame_bytes..).next()
        {
            let islands = islands.get_or_init(|| self.find_islands(topology, limit));
            let neighbours = |node: usize| self.neighbours(topology, node, limit);
            let near: HashSet<_> = neighbours(flow.talker).map(|peer| islands[peer]).collect();
            let joins = |peer: usize| {
                peer == flow.talker || (topology.bridge(peer).is_some() && near.contains(&islands[peer]))
            };
            let listeners = flow.listeners.iter().map(|listener| listener.node);
            left.extend(listeners.filter(|&node| neighbours(node).any(joins)));
        }
        let listeners = flow.listeners.iter();
        listeners.map(|listener| whole.contains(&listener.node) && !left.contains(&listener.node)).collect()
    }
}

/// The nodes that the flow's hops lead to over `usable` ports.
fn reached(topology: &Topology, flow: &Flow, usable: impl Fn(usize) -> bool) -> HashSet<usize> {
    let (mut seen, mut open) = (HashSet::new(), vec![flow.talker]);
    while let Some(node) = open.pop() {
        let hops = flow.hops[flow.hops_from(node)].iter().filter(|hop| usable(hop.port));
        let peers = hops.map(|hop| topology.ports[hop.port].peer);
        open.extend(peers.filter(|&peer| seen.insert(peer) && topology.bridge(peer).is_some()));
    }
    seen
}
