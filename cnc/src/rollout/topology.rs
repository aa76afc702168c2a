//! The network as the devices see it, beside the one that the operator has stored.

use std::collections::{BTreeMap, HashMap, HashSet};

use serde::Serialize;
use takt_device::DeviceFacts;
use takt_model::{Link, Network, Node, NodeKind, PortName, PortStatus};
use utoipa::ToSchema;

/// For a link whose ends both keep their speed to themselves.
const ASSUMED_MBPS: u32 = 100;

#[derive(Serialize, ToSchema)]
pub(crate) struct Topology {
    ports: Vec<PortStatus>,
    /// It lacks what no device can tell: processing times, clock error, cable delays and IP addresses.
    draft: Network,
    /// Where the stored network differs from the cables, or from what its devices have.
    pub(crate) warnings: Vec<String>,
}

impl Topology {
    pub(crate) fn new(devices: &[DeviceFacts], stored: Option<&Network>) -> Self {
        let ports: Vec<_> = devices.iter().flat_map(|device| device.ports.clone()).collect();
        let far_ends = far_ends(&ports, stored);
        let warnings = stored.map(|network| warnings(network, &ports, &far_ends)).unwrap_or_default();
        Self { draft: draft(devices, &ports, &far_ends), warnings, ports }
    }
}

type FarEnds<'a> = BTreeMap<&'a PortName, PortName>;

/// A neighbour is known by its address where it can be, and else by what it calls itself.
fn far_ends<'a>(ports: &'a [PortStatus], stored: Option<&Network>) -> FarEnds<'a> {
    let mut by_address = HashMap::<_, Vec<_>>::new();
    ports
        .iter()
        .filter_map(|port| Some((port.mac?, &port.port)))
        .for_each(|(mac, port)| by_address.entry(mac).or_default().push(port));
    let far_end = |port: &PortStatus| {
        let neighbour = port.neighbour.as_ref()?;
        // The ports of some switches share one address.
        let candidates = neighbour.mac.and_then(|mac| by_address.get(&mac));
        let system = neighbour.system.replace(':', "-");
        match candidates.map_or(&[][..], Vec::as_slice) {
            [only] => Some((*only).clone()),
            [first, ..] => format!("{}:{}", first.node(), neighbour.port).parse().ok(),
            [] => {
                let station = stored
                    .iter()
                    .flat_map(|network| &network.nodes)
                    .find(|node| node.mac.is_some() && node.mac == neighbour.mac);
                format!("{}:{}", station.map_or(&system, |node| &node.name), neighbour.port).parse().ok()
            }
        }
    };
    ports.iter().filter_map(|port| Some((&port.port, far_end(port)?))).collect()
}

fn draft(devices: &[DeviceFacts], ports: &[PortStatus], far_ends: &FarEnds) -> Network {
    let mut nodes = BTreeMap::new();
    for DeviceFacts { status, kind, profile, ports, .. } in devices {
        let mut node = Node::new(status.name.clone(), *kind);
        node.profile = *profile;
        node.mac = ports.first().and_then(|port| port.mac).filter(|_| *kind == NodeKind::Station);
        nodes.insert(status.name.clone(), node);
    }
    let statuses: HashMap<_, _> = ports.iter().map(|port| (&port.port, port)).collect();
    let mut linked = HashSet::new();
    let mut network = Network::default();
    for (&near, far) in far_ends.iter().filter(|(near, far)| near.node() != far.node()) {
        if !linked.contains(near) && linked.insert(far) {
            linked.insert(near);
            let speeds = [near, far].into_iter().filter_map(|port| statuses.get(port)?.mbps);
            network.links.push(Link::new(near.clone(), far.clone(), speeds.min().unwrap_or(ASSUMED_MBPS)));
            nodes.entry(far.node().to_owned()).or_insert_with(|| {
                let mut station = Node::new(far.node().to_owned(), NodeKind::Station);
                station.mac = statuses[near].neighbour.as_ref().and_then(|neighbour| neighbour.mac);
                station
            });
        }
    }
    network.nodes = nodes.into_values().collect();
    network
}

fn warnings(network: &Network, ports: &[PortStatus], far_ends: &FarEnds) -> Vec<String> {
    let planned: HashMap<_, _> = network
        .links
        .iter()
        .flat_map(|link| [(&link.a, (&link.b, link)), (&link.b, (&link.a, link))])
        .collect();
    let reported: HashSet<_> = ports.iter().map(|port| &port.port).collect();
    let warning =
        |PortStatus { port, up, mbps, .. }: &PortStatus| match (planned.get(port), far_ends.get(port)) {
            (Some((peer, _)), _) if !up => Some(format!("{port} is down; it should lead to {peer}")),
            // Only an agent knows which of its interfaces is which port.
            (Some(&(peer, _)), Some(far))
                if far.node() != peer.node() || far != peer && reported.contains(far) =>
            {
                Some(format!("{port} is cabled to {far}, but the network says {peer}"))
            }
            (Some((_, link)), _) => mbps
                .filter(|&mbps| mbps != link.mbps)
                .map(|mbps| format!("{port} runs at {mbps} Mb/s, but the network says {}", link.mbps)),
            (None, far) => {
                far.map(|far| format!("{port} is cabled to {far}, but the network has no link there"))
            }
        };
    let of_devices = takt_verifier::network_warnings(network).into_iter().map(|warning| warning.to_string());
    ports.iter().filter_map(warning).chain(of_devices).collect()
}

#[cfg(test)]
mod tests {
    use takt_model::{DeviceState, DeviceStatus, MacAddress, Neighbour, Profile};

    use super::*;

    /// Each port with the last byte of its own address, and of its neighbour's.
    fn bridge(name: &str, ports: &[(&str, u8, u8)]) -> DeviceFacts {
        let status = DeviceStatus::new(name.to_owned(), DeviceState::Configured, None);
        let mut facts = DeviceFacts::new(status, NodeKind::Bridge, Profile::Linux);
        for &(port, own, far) in ports {
            let address = |last| Some(MacAddress([2, 0, 0, 0, 0, last]));
            let mut status = PortStatus::new(format!("{name}:{port}").parse().unwrap(), far != 0);
            status.mac = address(own);
            status.mbps = Some(1000);
            status.neighbour = (far != 0).then(|| Neighbour::new("host".into(), "eth0".into(), address(far)));
            facts.ports.push(status);
        }
        facts
    }

    #[test]
    fn a_draft_has_each_cable_once_and_agrees_with_itself() {
        let devices = [bridge("A", &[("1", 1, 3), ("2", 2, 99)]), bridge("B", &[("1", 3, 1), ("2", 4, 0)])];
        let draft = Topology::new(&devices, None).draft;
        let links: Vec<_> =
            draft.links.iter().map(|link| format!("{} {} {}", link.a, link.b, link.mbps)).collect();
        assert_eq!(links, ["A:1 B:1 1000", "A:2 host:eth0 1000"]);
        assert_eq!((draft.validate(), draft.nodes[2].kind), (Ok(()), NodeKind::Station));
        assert_eq!(Topology::new(&devices, Some(&draft)).warnings, [""; 0]);
    }

    #[test]
    fn wrong_cables_and_speeds_are_named() {
        let planned = [
            bridge("A", &[("1", 1, 3), ("2", 2, 99), ("3", 5, 6)]),
            bridge("B", &[("1", 3, 1), ("3", 6, 5)]),
        ];
        let mut stored = Topology::new(&planned, None).draft;
        stored.links[2].mbps = 100;
        let devices = [
            bridge("A", &[("1", 1, 4), ("2", 2, 99), ("3", 5, 6)]),
            bridge("B", &[("1", 3, 0), ("2", 4, 1)]),
        ];
        let expected = [
            "A:1 is cabled to B:2, but the network says B:1",
            "A:3 is cabled to host:eth0, but the network says B:3",
            "B:1 is down; it should lead to A:1",
            "B:2 is cabled to A:1, but the network has no link there",
        ];
        assert_eq!(Topology::new(&devices, Some(&stored)).warnings, expected);
        assert_eq!(
            Topology::new(&planned, Some(&stored)).warnings[0],
            "A:3 runs at 1000 Mb/s, but the network says 100"
        );
    }
}
