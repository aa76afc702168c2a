//! What a user should know about a plan, although it holds.

use std::collections::HashMap;

use takt_model::{Gptp, Network, Plan, PortName};

use crate::devices::read_list;
use crate::port::{Closing, best_effort_share};
use crate::topology::Topology;

/// Something that weakens a plan's guarantees, or harms the traffic beside its streams.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Warning {
    /// The gate list of this port leaves no gap for a full best-effort frame.
    #[error("{0} passes no full best-effort frame: its gate list leaves no gap for one")]
    NoBestEffort(PortName),
    /// The stream of this name is in gPTP's queue.
    #[error(
        "{0} shares queue {queue} with gPTP, whose frames wait for its windows and can make it miss one; give it another priority",
        queue = Gptp::QUEUE
    )]
    SharesGptpQueue(String),
    /// The port, its link's speed, and the speeds that it has, in Mb/s.
    #[error("{0} is planned at {1} Mb/s, but that port of its device runs only at {speeds} Mb/s", speeds = listed(.2))]
    PortSpeed(PortName, u32, Vec<u32>),
    /// The node, its links, and the ports of its device.
    #[error("{0} has {1} links, but its device has only {2} ports")]
    TooManyLinks(String, usize, u32),
}

fn listed(speeds: &[u32]) -> String {
    speeds.iter().map(u32::to_string).collect::<Vec<_>>().join(" or ")
}

/// The warnings about a network that has passed [`Network::validate`], whatever its plan.
pub fn network_warnings(network: &Network) -> Vec<Warning> {
    let mut ports: HashMap<&str, Vec<(&PortName, u32)>> = HashMap::new();
    for link in &network.links {
        for port in [&link.a, &link.b] {
            ports.entry(port.node()).or_default().push((port, link.mbps));
        }
    }
    let mut warnings = Vec::new();
    for node in &network.nodes {
        let can = node.effective_capabilities();
        let ports = ports.get(node.name.as_str()).map_or(&[][..], Vec::as_slice);
        if let Some(most) = can.ports.filter(|&most| ports.len() > most as usize) {
            warnings.push(Warning::TooManyLinks(node.name.clone(), ports.len(), most));
        }
        for &(port, mbps) in ports {
            if let Some(speeds) = can.speeds_of(port.port()).filter(|speeds| !speeds.contains(&mbps)) {
                warnings.push(Warning::PortSpeed(port.clone(), mbps, speeds.to_vec()));
            }
        }
    }
    warnings
}

/// All warnings about a plan for a network that has passed [`Network::validate`], the gravest first.
pub fn warnings(network: &Network, plan: &Plan) -> Vec<Warning> {
    let topology = Topology::new(network);
    let mut warnings = Vec::new();
    for list in &plan.ports {
        let Some(port) = topology.port_named.get(&list.port).map(|&port| &topology.ports[port]) else {
            continue;
        };
        let node = &topology.nodes[port.node];
        let closing = Closing::new(&node.capabilities, port);
        if read_list(list, port, node).is_ok_and(|cycle| best_effort_share(&cycle, &closing, port) == 0.0) {
            warnings.push(Warning::NoBestEffort(list.port.clone()));
        }
    }
    for entry in plan.streams.iter().filter(|_| network.gptp.is_some()) {
        if entry
            .schedule()
            .is_some_and(|schedule| schedule.priority == Gptp::QUEUE && !schedule.hops.is_empty())
        {
            warnings.push(Warning::SharesGptpQueue(entry.name.clone()));
        }
    }
    warnings.extend(network_warnings(network));
    warnings
}
