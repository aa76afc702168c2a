//! How far each node is from each listener in an empty network.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::problem::{NodeId, PortId, Topology, opposite};

pub(super) const UNREACHED: u32 = u32::MAX;
/// 256 MB of cached distances.
const MOST_CACHED: usize = 64 << 20;

/// Distances in an empty network, shared by all searches.
pub(crate) struct Distances {
    lengths: Vec<u32>,
    to_listener: Vec<OnceLock<Box<[u32]>>>,
    cached: AtomicUsize,
}

impl Distances {
    pub(crate) fn new(topology: &Topology) -> Self {
        // The delay of a middling frame, in units that keep the longest way within 32 bits.
        let lengths = topology.ports.iter().map(|port| {
            let delay = port.wire(256) + port.propagation + topology.nodes[port.peer].processing_max;
            (delay / 16).clamp(1, 50_000) as u32
        });
        Self {
            lengths: lengths.collect(),
            to_listener: topology.nodes.iter().map(|_| OnceLock::new()).collect(),
            cached: AtomicUsize::new(0),
        }
    }

    pub(crate) fn length(&self, port: PortId) -> i64 {
        self.lengths[port].into()
    }

    pub(super) fn with_distances_to<T>(
        &self,
        topology: &Topology,
        listener: NodeId,
        then: impl FnOnce(&[u32]) -> T,
    ) -> T {
        if let Some(known) = self.to_listener[listener].get() {
            return then(known);
        }
        if self.cached.load(Ordering::Relaxed) > MOST_CACHED {
            return then(&self.measure(topology, listener));
        }
        self.cached.fetch_add(topology.nodes.len(), Ordering::Relaxed);
        then(self.to_listener[listener].get_or_init(|| self.measure(topology, listener)))
    }

    fn measure(&self, topology: &Topology, listener: NodeId) -> Box<[u32]> {
        let mut to_listener = vec![UNREACHED; topology.nodes.len()];
        to_listener[listener] = 0;
        let mut frontier = BinaryHeap::from([Reverse((0, listener))]);
        while let Some(Reverse((distance, node))) = frontier.pop() {
            if distance > to_listener[node] {
                continue;
            }
            for &port in &topology.nodes[node].ports {
                let from = topology.ports[port].peer;
                let further = distance + self.lengths[opposite(port)];
                if further < to_listener[from] {
                    to_listener[from] = further;
                    if topology.nodes[from].is_bridge {
                        frontier.push(Reverse((further, from)));
                    }
                }
            }
        }
        to_listener.into()
    }
}
