//! The port roles of 802.1AS: a tree of shortest paths from the grandmaster.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};

use takt_model::{Network, NodeKind, PortName};

use crate::{Clock, ClockRole};

/// 802.1AS's value for network infrastructure, and that for a clock that must not lead.
const LEADS: u8 = 246;
const FOLLOWS: u8 = 255;

/// By node. Empty unless the network asks for gPTP.
pub(super) fn of(network: &Network) -> BTreeMap<&str, Clock> {
    let Some(gptp) = &network.gptp else { return BTreeMap::new() };
    let mut cables = HashMap::<_, Vec<_>>::new();
    for link in network.links.iter().filter(|link| !link.down) {
        cables.entry(link.a.node()).or_default().push((&link.a, &link.b));
        cables.entry(link.b.node()).or_default().push((&link.b, &link.a));
    }
    let bridges = network.nodes.iter().filter(|node| node.kind == NodeKind::Bridge);
    let relays: HashSet<_> = bridges.map(|node| node.name.as_str()).collect();
    let mut roles = HashMap::<&PortName, _>::new();
    let mut reached = HashSet::from([&*gptp.grandmaster]);
    let mut queue = VecDeque::from([&*gptp.grandmaster]);
    while let Some(node) = queue.pop_front() {
        for &(near, far) in cables.get(node).into_iter().flatten() {
            if !roles.contains_key(near) {
                let is_new = reached.insert(far.node());
                roles.insert(near, ClockRole::Transmitter);
                roles.insert(far, if is_new { ClockRole::Receiver } else { ClockRole::Passive });
                queue.extend(Some(far.node()).filter(|next| is_new && relays.contains(next)));
            }
        }
    }
    let mut clocks = BTreeMap::new();
    for port in network.links.iter().flat_map(|link| [&link.a, &link.b]) {
        let clock = clocks.entry(port.node()).or_insert_with(|| Clock {
            domain: gptp.domain,
            priority: if port.node() == gptp.grandmaster { LEADS } else { FOLLOWS },
            log_sync_interval: gptp.log_sync_interval,
            log_announce_interval: gptp.log_announce_interval,
            log_pdelay_interval: gptp.log_pdelay_interval,
            ports: BTreeMap::new(),
        });
        clock.ports.insert(port.clone(), roles.get(port).copied().unwrap_or(ClockRole::Passive));
    }
    clocks
}
