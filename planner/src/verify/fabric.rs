//! The network as the verifier sees it.

use std::collections::HashMap;

use takt_model::{Network, NodeKind, PortName, Profile};

use super::traffic::{Span, Time};

#[derive(Clone)]
pub(super) struct Device {
    pub(super) name: String,
    pub(super) forwards: bool,
    pub(super) profile: Profile,
    pub(super) most_entries: Option<u32>,
    pub(super) processing: Span,
    pub(super) cut_through_bytes: Option<i64>,
    pub(super) ports: Vec<usize>,
}

/// One direction of a link. Ports `2n` and `2n + 1` are the ends of link `n`.
#[derive(Clone)]
pub(super) struct Egress {
    pub(super) name: PortName,
    pub(super) node: usize,
    pub(super) peer: usize,
    pub(super) mbps: i64,
    pub(super) propagation: Time,
    pub(super) send_delay: Time,
    pub(super) frame_limit: u32,
    pub(super) is_down: bool,
}

impl Egress {
    pub(super) fn time_for(&self, bytes: i64) -> Time {
        (bytes * 8000 + self.mbps - 1) / self.mbps
    }
}

#[derive(Clone)]
pub(super) struct Fabric {
    pub(super) sync_error: Time,
    pub(super) nodes: Vec<Device>,
    pub(super) ports: Vec<Egress>,
    pub(super) node_named: HashMap<String, usize>,
    pub(super) port_named: HashMap<PortName, usize>,
}

impl Fabric {
    pub(super) fn new(network: &Network) -> Self {
        let node_named: HashMap<_, _> = network.nodes.iter().map(|node| node.name.clone()).zip(0..).collect();
        let mut nodes: Vec<Device> = (network.nodes.iter())
            .map(|node| Device {
                name: node.name.clone(),
                forwards: node.kind == NodeKind::Bridge,
                profile: node.profile,
                most_entries: node.max_gate_entries,
                processing: Span::new(
                    node.processing_min_ns.unwrap_or(node.processing_ns).0 as Time,
                    node.processing_ns.0 as Time,
                ),
                cut_through_bytes: node.cut_through_bytes.map(i64::from),
                ports: Vec::new(),
            })
            .collect();
        let mut ports = Vec::with_capacity(2 * network.links.len());
        for link in &network.links {
            for (near, far) in [(&link.a, &link.b), (&link.b, &link.a)] {
                let node = node_named[near.node()];
                nodes[node].ports.push(ports.len());
                ports.push(Egress {
                    name: near.clone(),
                    node,
                    peer: node_named[far.node()],
                    mbps: link.mbps.into(),
                    propagation: link.propagation_ns.0 as Time,
                    send_delay: network.nodes[node].send_delay_ns.0 as Time,
                    frame_limit: link.frame_limit(),
                    is_down: link.down,
                });
            }
        }
        let port_named = ports.iter().map(|port| port.name.clone()).zip(0..).collect();
        Self { sync_error: network.sync_error_ns.0 as Time, nodes, ports, node_named, port_named }
    }

    /// The nodes that a frame from `talker` can reach if one link is down.
    pub(super) fn reachable_without(&self, talker: usize, link: usize, frame_bytes: u32) -> Vec<bool> {
        let mut reached = vec![false; self.nodes.len()];
        reached[talker] = true;
        let mut todo = vec![talker];
        while let Some(node) = todo.pop() {
            for &port in self.nodes[node]
                .ports
                .iter()
                .filter(|&&port| port / 2 != link && !self.ports[port].is_down)
                .filter(|&&port| frame_bytes <= self.ports[port].frame_limit)
            {
                let peer = self.ports[port].peer;
                if !std::mem::replace(&mut reached[peer], true) && self.nodes[peer].forwards {
                    todo.push(peer);
                }
            }
        }
        reached
    }
}
