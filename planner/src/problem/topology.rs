//! The network, indexed for the scheduler.

use std::collections::HashMap;

use takt_model::{Gptp, Network, NodeKind, PortName, Shaper};

use super::limits::{Limits, Memory};
use super::port::{Closing, NodeId, Port, Queues};
use super::time::Time;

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
    pub(crate) memory: Option<Memory>,
    pub(crate) ports: Vec<PortId>,
}

pub(crate) struct Topology {
    pub(crate) sync_error: Time,
    /// The queues that the planner may choose for a stream.
    pub(crate) free_queues: Queues,
    /// Whether some bridge's memory or tables can run out.
    pub(crate) has_bridge_limits: bool,
    /// Whether some node can carry streams without windows.
    pub(crate) has_shapers: bool,
    /// Whether a lane's window must always wait for its whole load.
    pub(crate) lanes_collect: bool,
    pub(crate) nodes: Vec<Node>,
    pub(crate) ports: Vec<Port>,
    node_ids: HashMap<String, NodeId>,
    port_ids: HashMap<PortName, PortId>,
}

impl Topology {
    /// `network` must be valid. With `has_gptp`, no stream is given gPTP's queue unless it asks for it.
    pub(crate) fn new(network: &Network, has_gptp: bool) -> Self {
        let capabilities: Vec<_> = network.nodes.iter().map(|node| node.effective_capabilities()).collect();
        let node_ids: HashMap<_, _> = network.nodes.iter().map(|node| node.name.clone()).zip(0..).collect();
        let mut nodes: Vec<Node> = (network.nodes.iter().zip(&capabilities))
            .map(|(node, can)| Node {
                name: node.name.clone(),
                is_bridge: node.kind == NodeKind::Bridge,
                processing_min: node.processing_min_ns.unwrap_or(node.processing_ns).0 as Time,
                processing_max: node.processing_ns.0 as Time,
                cut_through_bytes: node.cut_through_bytes.map(i64::from),
                memory: Memory::of(can).filter(|_| node.kind == NodeKind::Bridge),
                ports: Vec::new(),
            })
            .collect();
        let mut ports = Vec::new();
        for (link, name, far) in
            network.links.iter().flat_map(|link| [(link, &link.a, &link.b), (link, &link.b, &link.a)])
        {
            let node = node_ids[name.node()];
            nodes[node].ports.push(ports.len());
            let mut port = Port {
                name: name.clone(),
                node,
                peer: node_ids[far.node()],
                mbps: link.mbps.into(),
                propagation: link.propagation_ns.0 as Time,
                send_delay: network.nodes[node].send_delay_ns.0 as Time,
                frame_limit: link.frame_limit(),
                is_down: link.down,
                limits: Limits::of(&capabilities[node], link.mbps.into()),
                closing: Closing::Lookahead,
                claims: Vec::new(),
                shapers: network.shapers_of(&network.nodes[node]),
                is_of_bridge: nodes[node].is_bridge,
                can_preempt: link.preemption
                    && [node, node_ids[far.node()]]
                        .iter()
                        .all(|&end| capabilities[end].lacks_preemption != Some(true)),
            };
            port.equip(&capabilities[node], link, network.gptp.as_ref());
            ports.push(port);
        }
        let port_ids = ports.iter().map(|port| port.name.clone()).zip(0..).collect();
        let has_bridge_limits = nodes.iter().zip(&capabilities).any(|(node, can)| {
            let tables = can.forwarding_entries.or(can.vlans).or(can.policers).or(can.stream_identities);
            node.memory.is_some() || node.is_bridge && tables.is_some()
        });
        // Queue 0 is best effort's.
        let free_queues = !(1 | Queues::from(has_gptp) << Gptp::QUEUE);
        Self {
            sync_error: network.sync_error_ns.0 as Time,
            free_queues,
            has_bridge_limits,
            has_shapers: network.nodes.iter().any(|node| network.shapers_of(node).has(Shaper::Priority)),
            lanes_collect: false,
            nodes,
            ports,
            node_ids,
            port_ids,
        }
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

    /// The ports that run from one schedule with this port, itself included.
    pub(crate) fn schedule_mates<'a>(&'a self, port: &'a PortId) -> &'a [PortId] {
        match self.ports[*port].limits.shares_schedule() {
            true => &self.nodes[self.ports[*port].node].ports,
            false => std::slice::from_ref(port),
        }
    }
}
