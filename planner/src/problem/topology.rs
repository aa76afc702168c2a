//! The network, indexed for the scheduler.

use std::collections::HashMap;

use takt_model::{Network, NodeKind, PortName};

use super::limits::Limits;
use super::time::{Time, ceil_div};

pub(crate) type NodeId = usize;
/// Ports `2n` and `2n + 1` are the two ends of link `n`.
pub(crate) type PortId = usize;

pub(crate) fn opposite(port: PortId) -> PortId {
    port ^ 1
}

pub(crate) fn link_of(port: PortId) -> usize {
    port / 2
}

pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) is_bridge: bool,
    pub(crate) processing_min: Time,
    pub(crate) processing_max: Time,
    pub(crate) cut_through_bytes: Option<i64>,
    pub(crate) ports: Vec<PortId>,
}

pub(crate) struct Port {
    pub(crate) name: PortName,
    pub(crate) node: NodeId,
    pub(crate) peer: NodeId,
    pub(crate) mbps: i64,
    pub(crate) propagation: Time,
    pub(crate) send_delay: Time,
    pub(crate) frame_limit: u32,
    pub(crate) is_down: bool,
    pub(crate) limits: Limits,
}

impl Port {
    pub(crate) fn wire(&self, bytes: i64) -> Time {
        ceil_div(bytes * 8000, self.mbps)
    }

    /// The longest that a frame holds the port.
    pub(crate) fn occupied(&self, bytes: i64) -> Time {
        self.wire(bytes) + self.send_delay
    }

    /// The time of the largest ordinary frame, with its VLAN tag, preamble and gap.
    pub(crate) fn full_frame(&self) -> Time {
        self.wire(i64::from(self.frame_limit.min(1522)) + 20)
    }
}

pub(crate) struct Topology {
    pub(crate) sync_error: Time,
    pub(crate) nodes: Vec<Node>,
    pub(crate) ports: Vec<Port>,
    node_ids: HashMap<String, NodeId>,
    port_ids: HashMap<PortName, PortId>,
}

impl Topology {
    /// `network` must be valid.
    pub(crate) fn new(network: &Network) -> Self {
        let node_ids: HashMap<_, _> = network.nodes.iter().map(|node| node.name.clone()).zip(0..).collect();
        let mut nodes: Vec<Node> = (network.nodes.iter())
            .map(|node| Node {
                name: node.name.clone(),
                is_bridge: node.kind == NodeKind::Bridge,
                processing_min: node.processing_min_ns.unwrap_or(node.processing_ns).0 as Time,
                processing_max: node.processing_ns.0 as Time,
                cut_through_bytes: node.cut_through_bytes.map(i64::from),
                ports: Vec::new(),
            })
            .collect();
        let mut ports = Vec::new();
        for (link, name, far) in
            network.links.iter().flat_map(|link| [(link, &link.a, &link.b), (link, &link.b, &link.a)])
        {
            let node = node_ids[name.node()];
            nodes[node].ports.push(ports.len());
            ports.push(Port {
                name: name.clone(),
                node,
                peer: node_ids[far.node()],
                mbps: link.mbps.into(),
                propagation: link.propagation_ns.0 as Time,
                send_delay: network.nodes[node].send_delay_ns.0 as Time,
                frame_limit: link.frame_limit(),
                is_down: link.down,
                limits: Limits::of(&network.nodes[node], link.mbps.into()),
            });
        }
        let port_ids = ports.iter().map(|port| port.name.clone()).zip(0..).collect();
        Self { sync_error: network.sync_error_ns.0 as Time, nodes, ports, node_ids, port_ids }
    }

    /// The name must come from a validated stream.
    pub(crate) fn node_id(&self, name: &str) -> NodeId {
        self.node_ids[name]
    }

    pub(crate) fn find_node(&self, name: &str) -> Option<NodeId> {
        self.node_ids.get(name).copied()
    }

    pub(crate) fn port_id(&self, name: &PortName) -> Option<PortId> {
        self.port_ids.get(name).copied()
    }

    /// The ports whose gate lists share one table with this port's, itself included.
    pub(crate) fn table_mates<'a>(&'a self, port: &'a PortId) -> &'a [PortId] {
        match self.ports[*port].limits.chip {
            Some(_) => &self.nodes[self.ports[*port].node].ports,
            None => std::slice::from_ref(port),
        }
    }
}
