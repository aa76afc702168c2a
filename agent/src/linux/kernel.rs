//! What the kernel holds for an interface, and the requests that are neither a list nor a rule.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use netlink_packet_core::{NLM_F_CREATE, NLM_F_DUMP};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{
    DelLink, DelQueueDiscipline, GetLink, GetQueueDiscipline, GetTrafficFilter, SetLink,
};
use netlink_packet_route::link::{
    AfSpecBridge, BridgeVlanInfo, BridgeVlanInfoFlags, LinkAttribute, LinkExtentMask, LinkFlags, LinkHeader,
    LinkMessage,
};
use netlink_packet_route::tc::{TcHandle, TcHeader, TcMessage};
use takt_model::MacAddress;

use super::ethtool::Ethtool;
use super::rule::{RuleId, Side};
use super::taprio::{self, Reported};
use crate::netlink::route::{self, KIND};
use crate::netlink::{Received, Request, Socket, raw};

/// The attributes of a link that are read.
const ADDRESS: u16 = 1;
const NAME: u16 = 3;
const MTU: u16 = 4;
const MASTER: u16 = 10;
const FAMILY_DATA: u16 = 26;
const TX_QUEUES: u16 = 31;
const CARRIER_CHANGES: u16 = 35;
/// In the family data of a bridge's port.
const VLAN_INFO: u16 = 2;

#[derive(Debug, Clone, Default)]
pub(super) struct Interface {
    pub index: u32,
    pub mac: Option<MacAddress>,
    pub mtu: u32,
    pub queues: u32,
    pub is_enabled: bool,
    pub has_carrier: bool,
    pub carrier_changes: u32,
    pub mbps: Option<u32>,
    /// For a port of a bridge: its VLANs, with whether frames leave untagged.
    pub vlans: Option<BTreeMap<u16, bool>>,
    pub taprio: Option<Reported>,
    pub shapers: usize,
    pub is_throttled: bool,
    /// The kind of the qdisc that holds its filters.
    pub hooks: Option<String>,
    pub rules: BTreeSet<RuleId>,
}

/// By name.
pub(super) type Interfaces = BTreeMap<String, Interface>;

pub(super) struct Kernel {
    pub socket: Socket,
    ethtool: Ethtool,
}

/// `untagged` is `None` for a VLAN that the port leaves.
pub(super) fn membership(index: u32, vid: u16, untagged: Option<bool>) -> Request {
    let mut flags = BridgeVlanInfoFlags::empty();
    flags.set(BridgeVlanInfoFlags::Untagged, untagged == Some(true));
    let vlan = LinkAttribute::AfSpecBridge(vec![AfSpecBridge::VlanInfo(BridgeVlanInfo { flags, vid })]);
    let message = of_bridge(route::link(index, vec![LinkAttribute::Other(raw::nested(vlan))]));
    Request::new(if untagged.is_some() { SetLink(message) } else { DelLink(message) }, 0)
}

fn of_bridge(mut message: LinkMessage) -> LinkMessage {
    message.header.interface_family = AddressFamily::Bridge;
    message
}

pub(super) fn no_change(index: u32) -> Request {
    route::set_flags(index, LinkFlags::empty(), LinkFlags::empty())
}

pub(super) fn enabling(index: u32) -> Request {
    route::set_flags(index, LinkFlags::Up, LinkFlags::Up)
}

pub(super) fn new_hooks(index: u32) -> Request {
    route::add_clsact(index, NLM_F_CREATE)
}

pub(super) fn root_removal(index: u32) -> Request {
    Request::new(DelQueueDiscipline(route::qdisc(index, TcHandle::UNSPEC, TcHandle::ROOT, Vec::new())), 0)
}

/// Every filter on one side of an interface, with its actions' statistics.
pub(super) fn filters(socket: &mut Socket, index: u32, side: Side) -> io::Result<Vec<Vec<u8>>> {
    let any = route::filter(index, 0, side.parent(), 0, Vec::new());
    socket.send(&[Request::new(GetTrafficFilter(any), NLM_F_DUMP)])
}

impl Kernel {
    pub(super) fn open() -> io::Result<Self> {
        Ok(Self { ethtool: Ethtool::open()?, socket: Socket::open(None)? })
    }

    /// Those of `names` that exist.
    pub(super) fn observe(&mut self, names: &BTreeSet<String>) -> io::Result<Interfaces> {
        let mut found = BTreeMap::new();
        let every_link = |wanted| route::link(0, vec![LinkAttribute::ExtMask(vec![wanted])]);
        let links = GetLink(every_link(LinkExtentMask::SkipStats));
        for message in self.socket.send(&[Request::new(links, NLM_F_DUMP)])? {
            let link = read_link(&message).filter(|(name, _)| names.contains(name));
            found.extend(link.map(|(name, interface)| (interface.index, (name, interface))));
        }
        let bridge_ports = GetLink(of_bridge(every_link(LinkExtentMask::Brvlan)));
        for message in self.socket.send(&[Request::new(bridge_ports, NLM_F_DUMP)])? {
            if let Some((header, attributes)) = Received::message(&message, LinkHeader::parse)
                && attributes.get(MASTER).and_then(Received::u32).is_some_and(|master| master != header.index)
                && let Some((_, interface)) = found.get_mut(&header.index)
            {
                interface.vlans = read_vlans(attributes);
            }
        }
        let qdiscs = GetQueueDiscipline(TcMessage::default());
        for message in self.socket.send(&[Request::new(qdiscs, NLM_F_DUMP)])? {
            if let Some((header, attributes)) = Received::message(&message, TcHeader::parse)
                && let Some((_, interface)) = found.get_mut(&header.index.cast_unsigned())
            {
                interface.note_qdisc(&header, attributes);
            }
        }
        for (_, interface) in found.values_mut() {
            interface.mbps = self.ethtool.mbps(interface.index);
            interface.queues = self.ethtool.queues(interface.index).unwrap_or(interface.queues);
            for side in [Side::Ingress, Side::Egress].into_iter().filter(|_| interface.hooks.is_some()) {
                let filters = filters(&mut self.socket, interface.index, side)?;
                interface.rules.extend(filters.iter().filter_map(|message| RuleId::read(side, message)));
            }
        }
        Ok(found.into_values().collect())
    }
}

impl Interface {
    fn note_qdisc(&mut self, header: &TcHeader, attributes: Received) {
        let kind = attributes.get(KIND).unwrap_or_default().text();
        match (kind.as_str(), header.parent) {
            ("taprio", TcHandle::ROOT) => self.taprio = Reported::read(header.handle, attributes),
            (_, TcHandle::CLSACT) => self.hooks = Some(kind),
            ("cbs", _) => {
                self.shapers += 1;
                self.is_throttled |= taprio::is_throttled(attributes);
            }
            _ => {}
        }
    }
}

fn read_link(message: &[u8]) -> Option<(String, Interface)> {
    let (header, attributes) = Received::message(message, LinkHeader::parse)?;
    let number = |kind| attributes.get(kind).and_then(Received::u32).unwrap_or(0);
    let interface = Interface {
        index: header.index,
        mac: attributes.get(ADDRESS).and_then(|address| address.0.try_into().ok()).map(MacAddress),
        mtu: number(MTU),
        queues: number(TX_QUEUES),
        is_enabled: header.flags.contains(LinkFlags::Up),
        has_carrier: header.flags.contains(LinkFlags::LowerUp),
        carrier_changes: number(CARRIER_CHANGES),
        ..Interface::default()
    };
    Some((attributes.get(NAME)?.text(), interface))
}

fn read_vlans(port: Received) -> Option<BTreeMap<u16, bool>> {
    let vlans = port.get(FAMILY_DATA).unwrap_or_default().all(VLAN_INFO).map(|info| {
        let BridgeVlanInfo { flags, vid } = info.0.try_into().ok()?;
        Some((vid, flags.contains(BridgeVlanInfoFlags::Untagged)))
    });
    vlans.collect()
}

#[cfg(test)]
mod tests {
    use netlink_packet_core::Parseable;

    use super::*;

    #[test]
    fn a_link_is_read_in_spite_of_attributes_that_another_kernel_writes_differently() {
        const GROUP: u16 = 27;
        let attributes = vec![
            LinkAttribute::Other(raw::bytes(GROUP, [0; 3])),
            LinkAttribute::Other(raw::bytes(0x3fff, [1; 5])),
            LinkAttribute::IfName("eth0".to_owned()),
            LinkAttribute::Mtu(1500),
        ];
        let message = raw::emitted(&route::link(7, attributes));
        assert!(LinkMessage::parse(&message[..]).is_err());
        let (name, interface) = read_link(&message).unwrap();
        assert_eq!((name.as_str(), interface.index, interface.mtu), ("eth0", 7, 1500));
    }
}
