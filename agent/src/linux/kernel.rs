//! What the kernel holds for an interface, and the requests that are neither a list nor a rule.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use takt_model::MacAddress;

use super::rule::{RuleId, Side};
use super::taprio::{KIND, NEW_QDISC, ROOT, Reported, tc_header};
use crate::netlink::{Attributes, CREATE, DUMP, Received, Request, Socket, words};

const DELETE_LINK: u16 = 17;
const GET_LINK: u16 = 18;
const SET_LINK: u16 = 19;
const DELETE_QDISC: u16 = 37;
const GET_QDISC: u16 = 38;
const GET_FILTER: u16 = 46;
const ADDRESS: u16 = 1;
const NAME: u16 = 3;
const MTU: u16 = 4;
const MASTER: u16 = 10;
const FAMILY_DATA: u16 = 26;
const WANTED_DATA: u16 = 29;
const TX_QUEUES: u16 = 31;
const CARRIER_CHANGES: u16 = 35;
const AF_BRIDGE: u8 = 7;
const WITH_VLANS: u32 = 2;
const WITHOUT_STATISTICS: u32 = 8;
const VLAN_INFO: u16 = 2;
const UNTAGGED: u16 = 4;
const UP: u32 = 1;
const LOWER_UP: u32 = 0x1_0000;
const HOOKS: u32 = 0xffff_fff1;
const LINK_MODES: u8 = 4;
const SPEED: u16 = 5;
const CHANNELS: u8 = 17;
const SENDING_CHANNELS: [u16; 2] = [7, 9];
const LINK_HEADER: usize = 16;
const TC_HEADER: usize = 20;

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
    generic: Socket,
    /// The number of ethtool's family.
    ethtool: Option<u16>,
}

fn link_header(family: u8, index: u32) -> Vec<u8> {
    [&[family, 0, 0, 0][..], &words(&[index, 0, 0])].concat()
}

pub(super) fn membership(index: u32, vid: u16, untagged: Option<bool>) -> Request {
    let info = [if untagged == Some(true) { UNTAGGED } else { 0 }, vid].map(u16::to_ne_bytes).concat();
    let attributes = Attributes::default().nest(FAMILY_DATA, Attributes::default().bytes(VLAN_INFO, info));
    Request::new(
        if untagged.is_some() { SET_LINK } else { DELETE_LINK },
        0,
        link_header(AF_BRIDGE, index),
        attributes,
    )
}

pub(super) fn no_change(index: u32) -> Request {
    Request::new(SET_LINK, 0, link_header(0, index), Attributes::default())
}

pub(super) fn enabling(index: u32) -> Request {
    Request::new(SET_LINK, 0, words(&[0, index, UP, UP]), Attributes::default())
}

pub(super) fn new_hooks(index: u32) -> Request {
    Request::new(
        NEW_QDISC,
        CREATE,
        tc_header(index, 0xffff_0000, HOOKS, 0),
        Attributes::default().text(KIND, "clsact"),
    )
}

pub(super) fn root_removal(index: u32) -> Request {
    Request::new(DELETE_QDISC, 0, tc_header(index, 0, ROOT, 0), Attributes::default())
}

/// Every filter on one side of an interface, with its actions' statistics.
pub(super) fn filters(socket: &mut Socket, index: u32, side: Side) -> io::Result<Vec<Vec<u8>>> {
    socket.send(&[Request::new(
        GET_FILTER,
        DUMP,
        tc_header(index, 0, side.parent(), 0),
        Attributes::default(),
    )])
}

impl Kernel {
    pub(super) fn open() -> io::Result<Self> {
        let mut generic = Socket::open(Some(rustix::net::netlink::GENERIC))?;
        let family = generic.send(&[Request::new(
            0x10,
            0,
            vec![3, 1, 0, 0],
            Attributes::default().text(2, "ethtool"),
        )]);
        let ethtool = family.ok().and_then(|replies| Received(replies.first()?).after(4).get(1)?.u16());
        Ok(Self { socket: Socket::open(None)?, generic, ethtool })
    }

    fn dump(&mut self, kind: u16, header: Vec<u8>, attributes: Attributes) -> io::Result<Vec<Vec<u8>>> {
        self.socket.send(&[Request::new(kind, DUMP, header, attributes)])
    }

    /// Those of `names` that exist.
    pub(super) fn observe(&mut self, names: &BTreeSet<String>) -> io::Result<Interfaces> {
        let mut found = BTreeMap::new();
        for message in self.dump(
            GET_LINK,
            link_header(0, 0),
            Attributes::default().u32(WANTED_DATA, WITHOUT_STATISTICS),
        )? {
            let link = read_link(Received(&message)).filter(|(name, _)| names.contains(name));
            found.extend(link.map(|(name, interface)| (interface.index, (name, interface))));
        }
        for message in self.dump(
            GET_LINK,
            link_header(AF_BRIDGE, 0),
            Attributes::default().u32(WANTED_DATA, WITH_VLANS),
        )? {
            let (index, attributes) =
                (Received(&message).after(4).u32(), Received(&message).after(LINK_HEADER));
            let master = attributes.get(MASTER).and_then(Received::u32);
            if let Some((_, interface)) =
                index.filter(|_| master.is_some() && master != index).and_then(|index| found.get_mut(&index))
            {
                let vlans = attributes.get(FAMILY_DATA).unwrap_or_default().all(VLAN_INFO);
                interface.vlans =
                    vlans.map(|info| Some((info.after(2).u16()?, info.u16()? & UNTAGGED != 0))).collect();
            }
        }
        for message in self.dump(GET_QDISC, tc_header(0, 0, 0, 0), Attributes::default())? {
            let field = |offset| Received(&message).after(offset).u32().unwrap_or(0);
            let (Some((_, interface)), attributes) =
                (found.get_mut(&field(4)), Received(&message).after(TC_HEADER))
            else {
                continue;
            };
            match (attributes.get(KIND).unwrap_or_default().text(), field(12)) {
                (kind, ROOT) if kind == "taprio" => interface.taprio = Reported::read(field(8), attributes),
                (kind, HOOKS) => interface.hooks = Some(kind),
                (kind, _) if kind == "cbs" => {
                    interface.shapers += 1;
                    interface.is_throttled |= super::taprio::is_throttled(attributes);
                }
                _ => {}
            }
        }
        for (_, interface) in found.values_mut() {
            interface.mbps =
                self.ethtool(LINK_MODES, interface.index, &[SPEED]).filter(|&mbps| mbps != u32::MAX);
            // A driver may use fewer queues than it has made.
            interface.queues =
                self.ethtool(CHANNELS, interface.index, &SENDING_CHANNELS).unwrap_or(interface.queues);
            for side in [Side::Ingress, Side::Egress].into_iter().filter(|_| interface.hooks.is_some()) {
                let filters = filters(&mut self.socket, interface.index, side)?;
                interface
                    .rules
                    .extend(filters.iter().filter_map(|message| RuleId::read(side, Received(message))));
            }
        }
        Ok(found.into_values().collect())
    }

    /// The sum of some fields of ethtool's answer, unless that is 0.
    fn ethtool(&mut self, command: u8, index: u32, fields: &[u16]) -> Option<u32> {
        // The flag asks for compact bit sets.
        let header = Attributes::default().nest(1, Attributes::default().u32(1, index).u32(3, 1));
        let replies =
            self.generic.send(&[Request::new(self.ethtool?, 0, vec![command, 1, 0, 0], header)]).ok()?;
        let answer = Received(replies.first()?).after(4);
        Some(fields.iter().filter_map(|&field| answer.get(field)?.u32()).fold(0, u32::saturating_add))
            .filter(|&sum| sum > 0)
    }
}

fn read_link(message: Received) -> Option<(String, Interface)> {
    let (flags, attributes) = (message.after(8).u32()?, message.after(LINK_HEADER));
    let number = |kind| attributes.get(kind).and_then(Received::u32).unwrap_or(0);
    let interface = Interface {
        index: message.after(4).u32()?,
        mac: attributes.get(ADDRESS).and_then(|address| address.0.try_into().ok()).map(MacAddress),
        mtu: number(MTU),
        queues: number(TX_QUEUES),
        is_enabled: flags & UP != 0,
        has_carrier: flags & LOWER_UP != 0,
        carrier_changes: number(CARRIER_CHANGES),
        ..Interface::default()
    };
    Some((attributes.get(NAME)?.text(), interface))
}
