//! The cables of a network, as the data plane takes them.

use std::collections::HashMap;

use takt_model::{Link, Network, PortName};

use crate::Switch;
use crate::plane::{Cable, Carries, End};

/// `outside` has the ports that a device stands for, each with the device's place. A link to any other
/// station is left out.
pub(crate) fn cables(
    network: &Network,
    switches: &[Switch],
    outside: &HashMap<&PortName, usize>,
) -> Vec<Cable> {
    let switches: HashMap<_, _> = switches.iter().map(|switch| (switch.name.as_str(), switch)).collect();
    let processing: HashMap<_, _> =
        network.nodes.iter().map(|node| (node.name.as_str(), node.processing_ns.0)).collect();
    let end = |port: &PortName| match switches.get(port.node()) {
        Some(switch) => Some(End::Switch(switch.id, switch.number_of(port).ok()?)),
        None => outside.get(port).map(|&device| End::Outside(device)),
    };
    let cable = |link: &Link| {
        let delay = |port: &PortName| {
            link.propagation_ns.0.saturating_add(processing.get(port.node()).copied().unwrap_or(0))
        };
        Some(Cable {
            ends: [end(&link.a)?, end(&link.b)?],
            delays_ns: [delay(&link.a), delay(&link.b)]
                .map(|delay| delay.min(2 * takt_model::limits::DELAY.0)),
            mbps: link.mbps,
            longest_frame: link.frame_limit(),
            carries: if link.down { Carries::Nothing } else { Carries::Everything },
        })
    };
    network.links.iter().filter_map(cable).collect()
}
