//! The network by numbers. Link `n` has the ports `2n` and `2n + 1`.

use std::collections::HashMap;

use takt_model::{GateList, InputError, Link, Network, Node, NodeKind, Plan, PortName};

use crate::error::require;
use crate::gate;

pub(crate) struct Topology<'a> {
    pub(crate) network: &'a Network,
    pub(crate) ports: Vec<Port<'a>>,
    /// The ports of each node.
    pub(crate) egress: Vec<Vec<usize>>,
    nodes_by_name: HashMap<&'a str, usize>,
    ports_by_name: HashMap<&'a PortName, usize>,
}

pub(crate) struct Port<'a> {
    pub(crate) name: &'a PortName,
    pub(crate) node: usize,
    /// The node at the other end.
    pub(crate) peer: usize,
    pub(crate) link: &'a Link,
    pub(crate) list: Option<&'a GateList>,
}

impl Port<'_> {
    pub(crate) fn time_of(&self, bytes: u32) -> u64 {
        (u64::from(bytes) * 8_000).div_ceil(self.link.mbps.into())
    }

    pub(crate) fn carries(&self, frame_bytes: u32, place: &str) -> Result<(), InputError> {
        let limit = self.link.frame_limit();
        require(frame_bytes <= limit, place, || {
            format!("{} carries frames of up to {limit} bytes, not {frame_bytes}", self.name)
        })
    }
}

impl<'a> Topology<'a> {
    /// The network must be valid.
    pub(crate) fn new(network: &'a Network, plan: &'a Plan) -> Result<Self, InputError> {
        let nodes_by_name: HashMap<_, _> =
            network.nodes.iter().map(|node| node.name.as_str()).zip(0..).collect();
        let (mut ports, mut egress) = (Vec::new(), vec![Vec::new(); network.nodes.len()]);
        for link in &network.links {
            for (name, other) in [(&link.a, &link.b), (&link.b, &link.a)] {
                let (node, peer): (usize, _) = (nodes_by_name[name.node()], nodes_by_name[other.node()]);
                egress[node].push(ports.len());
                ports.push(Port { name, node, peer, link, list: None });
            }
        }
        let ports_by_name = ports.iter().map(|port| port.name).zip(0..).collect();
        let mut topology = Self { network, ports, egress, nodes_by_name, ports_by_name };
        for (i, list) in plan.ports.iter().enumerate() {
            topology.attach(list).map_err(|error| error.within(&format!("ports[{i}]")))?;
        }
        Ok(topology)
    }

    fn attach(&mut self, list: &'a GateList) -> Result<(), InputError> {
        let port = self.port(&list.port, "port")?;
        gate::validate(list)?;
        let first = self.ports[port].list.replace(list).is_none();
        require(first, "port", || format!("{} has two gate lists", list.port))
    }

    pub(crate) fn port(&self, name: &PortName, place: &str) -> Result<usize, InputError> {
        let unknown = || InputError::new(place, format!("the network has no port {:?}", name.as_str()));
        self.ports_by_name.get(name).copied().ok_or_else(unknown)
    }

    pub(crate) fn node(&self, name: &str, place: &str) -> Result<usize, InputError> {
        let unknown = || InputError::new(place, format!("the network has no node {name:?}"));
        self.nodes_by_name.get(name).copied().ok_or_else(unknown)
    }

    /// `None` for a station.
    pub(crate) fn bridge(&self, node: usize) -> Option<&'a Node> {
        Some(&self.network.nodes[node]).filter(|node| node.kind == NodeKind::Bridge)
    }
}
