//! A filter with its actions, as a netlink request and as a `tc` command.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use sha2::{Digest, Sha256};
use takt_device::{Meter, StreamGate, StreamKey};
use takt_model::{MacAddress, UdpFlow};

use super::ledger::Role;
use super::marks::mark_of;
use super::taprio::{CLOCK_TAI, KIND, OPTIONS, tc_header};
use crate::netlink::{Attributes, CREATE, Received, Request, words};

const NEW_FILTER: u16 = 44;
const DELETE_FILTER: u16 = 45;
/// An operator's filters with a lower preference run before ours.
pub(super) const PREFERENCES: std::ops::RangeInclusive<u32> = 28_001..=28_008;
/// For IPv4, and the next for IPv6. Of the filters there, only those that have a cookie are ours.
const MARK_PREFERENCE: u32 = 27_999;
const FENCE_PREFERENCE: u32 = 28_005;
const FLOWER_ACTIONS: u16 = 3;
const FW_ACTIONS: u16 = 4;
const FILTER_HEADER: usize = 20;
const VLAN_ID: u16 = 23;
const COOKIE: u16 = 6;
const PARAMETERS: u16 = 2;
const VLAN: u16 = 0x8100;
const PASS: u32 = 0;
const DROP: u32 = 2;
const PIPE: u32 = 3;
const STOLEN: u32 = 4;
const CONTINUE: u32 = u32::MAX;
const TICK_NS: u128 = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Side {
    Ingress,
    Egress,
}

impl Side {
    pub(super) fn parent(self) -> u32 {
        0xffff_fff2 + self as u32
    }
}

/// In the order in which they are tried.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Match {
    /// By the [mark](super::marks) that a datagram gives to its fragments.
    Marked(UdpFlow),
    Udp(UdpFlow),
    /// A stream that is kept from a port for a while.
    Held(u16, MacAddress),
    Stream(u16, MacAddress),
    /// What no stream's rule has taken. It also marks the port's membership as ours.
    Vlan(u16),
    Gptp,
    Lldp,
    Any,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Action {
    Gate(StreamGate),
    /// Every frame costs the meter as much as the largest, since a window has room for only so many.
    Police {
        longest: u32,
        meter: Option<(Meter, u16)>,
    },
    /// As `Police`, but what exceeds it leaves as it is. The rules with the same `index` share one meter.
    Demote {
        longest: u32,
        meter: Option<(Meter, u16)>,
        index: u32,
    },
    Priority(u8),
    PushVlan {
        vid: u16,
        priority: u8,
    },
    PopVlan,
    Destination(MacAddress),
    Mirror(String),
    Redirect(String),
    Pass,
    Drop,
    Continue,
}

/// When in a change a rule is added. Rules that go are removed in the reverse order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Transit,
    /// It lets a stream into the network.
    Edge,
    Tagging,
    /// The stream runs without these rules too, if the kernel lacks what they need.
    Fragments,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Rule {
    pub side: Side,
    pub matching: Match,
    pub actions: Vec<Action>,
    pub stage: Stage,
    /// The stream or forwarding entry that it serves.
    pub serves: Option<StreamKey>,
}

/// How the kernel names a rule. The cookie is a digest of the rule, so equal ids mean equal rules.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RuleId {
    /// The preference and the protocol.
    info: u32,
    pub side: Side,
    handle: u32,
    cookie: Vec<u8>,
    /// The VLAN, if it matches nothing else.
    pub fence: Option<u16>,
}

impl RuleId {
    /// `None` for an operator's filter.
    pub(super) fn read(side: Side, message: Received) -> Option<Self> {
        let (handle, info, options) =
            (message.after(8).u32()?, message.after(16).u32()?, message.after(FILTER_HEADER).get(OPTIONS)?);
        let cookie =
            actions_in(message).next().and_then(|action| action.get(COOKIE)).unwrap_or_default().0.to_vec();
        let is_marked = (MARK_PREFERENCE..*PREFERENCES.start()).contains(&(info >> 16)) && !cookie.is_empty();
        let fence = options.get(VLAN_ID).and_then(Received::u16).filter(|_| info >> 16 == FENCE_PREFERENCE);
        (handle != 0 && (is_marked || PREFERENCES.contains(&(info >> 16)))).then_some(Self {
            info,
            side,
            handle,
            cookie,
            fence,
        })
    }

    pub(super) fn removal(&self, index: u32) -> Request {
        Request::new(
            DELETE_FILTER,
            0,
            tc_header(index, self.handle, self.side.parent(), self.info),
            Attributes::default(),
        )
    }
}

/// Of a filter as the kernel reports it.
pub(super) fn actions_in(filter: Received<'_>) -> impl Iterator<Item = Received<'_>> {
    let attributes = filter.after(FILTER_HEADER);
    let is_fw = attributes.get(KIND).is_some_and(|kind| kind.text() == "fw");
    let actions = attributes.at(&[OPTIONS, if is_fw { FW_ACTIONS } else { FLOWER_ACTIONS }]);
    actions.unwrap_or_default().attributes().map(|(_, action)| action)
}

/// A number for the kernel that `text` always gives, and that is never 0.
pub(super) fn number_for(text: &str) -> u32 {
    Received(&Sha256::digest(text)).u32().unwrap_or(0) >> 1 | 1
}

/// Gives the index of an interface.
pub(super) type Indices<'a> = &'a dyn Fn(&str) -> u32;

impl Rule {
    /// With the protocol, and that protocol's name for `tc`.
    fn preference(&self) -> (u32, u16, &'static str) {
        let (place, protocol, name) = match self.matching {
            Match::Marked(udp) if udp.source.is_ipv4() => return (MARK_PREFERENCE, 0x0800, "ip"),
            Match::Marked(_) => return (MARK_PREFERENCE + 1, 0x86dd, "ipv6"),
            Match::Udp(udp) if udp.source.is_ipv4() => (0, 0x0800, "ip"),
            Match::Udp(_) => (1, 0x86dd, "ipv6"),
            Match::Held(..) => (2, VLAN, "802.1Q"),
            Match::Stream(..) => (3, VLAN, "802.1Q"),
            Match::Vlan(_) => (4, VLAN, "802.1Q"),
            Match::Gptp => (5, 0x88f7, "0x88f7"),
            Match::Lldp => (6, 0x88cc, "0x88cc"),
            Match::Any => (7, 3, "all"),
        };
        (PREFERENCES.start() + place, protocol, name)
    }

    pub(super) fn id(&self, indices: Indices) -> RuleId {
        // An interface that is made anew keeps its name, but the kernel's rule no longer leads to it.
        let targets = self.actions.iter().filter_map(|action| match action {
            Action::Mirror(interface) | Action::Redirect(interface) => Some(indices(interface)),
            _ => None,
        });
        let digest = Sha256::digest(format!("{} {:?}", self.command("", false), targets.collect::<Vec<_>>()));
        let (preference, protocol, _) = self.preference();
        let handle = match self.matching {
            Match::Marked(udp) => mark_of(udp),
            _ => Received(&digest).u32().unwrap_or(0) >> 1 | 1,
        };
        let fence = if let Match::Vlan(vid) = self.matching { Some(vid) } else { None };
        RuleId {
            info: preference << 16 | u32::from(protocol.to_be()),
            side: self.side,
            handle,
            cookie: digest[..16].to_vec(),
            fence,
        }
    }

    /// What its policer's count means. A meter that two rules share is counted at one of them.
    pub(super) fn role(&self) -> Option<Role> {
        self.actions.iter().filter(|_| self.stage != Stage::Fragments).find_map(|action| match action {
            Action::Police { .. } => Some(Role::Drops),
            Action::Demote { .. } => Some(Role::Demotes),
            _ => None,
        })
    }

    pub(super) fn request(&self, index: u32, indices: Indices, offload: bool) -> Request {
        let id = self.id(indices);
        let actions = self.actions.iter().zip(1..).fold(Attributes::default(), |list, (action, place)| {
            let (kind, options) = action.attributes(indices);
            list.nest(
                place,
                Attributes::default()
                    .text(KIND, kind)
                    .nest(OPTIONS, options)
                    .maybe(COOKIE, (place == 1).then_some(&id.cookie)),
            )
        });
        let (kind, options) = match self.matching {
            // The handle is the mark that it matches.
            Match::Marked(_) => ("fw", Attributes::default().nest(FW_ACTIONS, actions)),
            _ => (
                "flower",
                self.keys().u32(22, self.skips_hardware(offload).into()).nest(FLOWER_ACTIONS, actions),
            ),
        };
        let attributes = Attributes::default().text(KIND, kind).nest(OPTIONS, options);
        Request::new(NEW_FILTER, CREATE, tc_header(index, id.handle, self.side.parent(), id.info), attributes)
    }

    /// An action inherits that flag, and `fw`, which has none, could then not share it. A demoting rule
    /// stays in software without the flag too, since no driver is offered `skbmod`.
    fn skips_hardware(&self, offload: bool) -> bool {
        !offload && !self.actions.iter().any(|action| matches!(action, Action::Demote { .. }))
    }

    /// For flower.
    fn keys(&self) -> Attributes {
        let (_, protocol, _) = self.preference();
        let keys =
            Attributes::default().maybe(8, (self.matching != Match::Any).then(|| protocol.to_be_bytes()));
        match self.matching {
            Match::Udp(udp) => endpoint(endpoint(keys.bytes(9, [17]), udp.source, 0), udp.destination, 1),
            Match::Held(vid, address) | Match::Stream(vid, address) => {
                keys.bytes(VLAN_ID, vid.to_ne_bytes()).bytes(4, address.0)
            }
            Match::Vlan(vid) => keys.bytes(VLAN_ID, vid.to_ne_bytes()),
            Match::Marked(_) | Match::Gptp | Match::Lldp | Match::Any => keys,
        }
    }

    pub(super) fn command(&self, interface: &str, offload: bool) -> String {
        let end = |name, address: SocketAddr| {
            let ip = (!address.ip().is_unspecified()).then(|| format!(" {name}_ip {}", address.ip()));
            ip.into_iter()
                .chain((address.port() != 0).then(|| format!(" {name}_port {}", address.port())))
                .collect::<String>()
        };
        let keys = match self.matching {
            Match::Udp(udp) => {
                format!(" ip_proto udp{}{}", end("src", udp.source), end("dst", udp.destination))
            }
            Match::Held(vid, address) | Match::Stream(vid, address) => {
                format!(" vlan_id {vid} dst_mac {address}")
            }
            Match::Vlan(vid) => format!(" vlan_id {vid}"),
            Match::Marked(_) | Match::Gptp | Match::Lldp | Match::Any => String::new(),
        };
        let (side, (preference, _, protocol)) =
            (["ingress", "egress"][self.side as usize], self.preference());
        let actions: String = self.actions.iter().map(|action| format!(" action {action}")).collect();
        let hardware = if self.skips_hardware(offload) { " skip_hw" } else { "" };
        let classifier = match self.matching {
            Match::Marked(udp) => format!("handle {:#x} fw", mark_of(udp)),
            _ => format!("flower{hardware}{keys}"),
        };
        format!(
            "tc filter add dev {interface} {side} pref {preference} protocol {protocol} {classifier}{actions}"
        )
    }
}

/// `end` is 0 for the source and 1 for the destination. Zeros match anything.
fn endpoint(keys: Attributes, address: SocketAddr, end: u16) -> Attributes {
    let keys = keys.maybe(20 + end, (address.port() != 0).then(|| address.port().to_be_bytes()));
    match address.ip() {
        ip if ip.is_unspecified() => keys,
        IpAddr::V4(ip) => keys.bytes(10 + 2 * end, ip.octets()),
        IpAddr::V6(ip) => keys.bytes(14 + 2 * end, ip.octets()),
    }
}

impl Action {
    fn attributes(&self, indices: Indices) -> (&'static str, Attributes) {
        // `tc_gen`, and the fields of the action's own struct.
        let with = |verdict, own: &[u8]| {
            Attributes::default().bytes(PARAMETERS, [&words(&[0, 0, verdict, 0, 0]), own].concat())
        };
        match self {
            Self::Gate(gate) => {
                let open = Attributes::default()
                    .bytes(2, [])
                    .u32(3, gate.open_ns)
                    .u32(5, most_octets(gate).cast_unsigned());
                let entries = Attributes::default()
                    .nest(1, open)
                    .nest(1, Attributes::default().u32(3, gate.cycle_ns - gate.open_ns));
                (
                    "gate",
                    with(PIPE, &[])
                        .nest(5, entries)
                        .u64(6, gate.base_ns.0)
                        .u64(7, gate.cycle_ns.into())
                        .u32(10, CLOCK_TAI),
                )
            }
            Self::Police { longest, meter } => ("police", police(*longest, *meter, 0, DROP)),
            Self::Demote { longest, meter, index } => ("police", police(*longest, *meter, *index, PASS)),
            Self::Priority(priority) => ("skbedit", with(PIPE, &[]).u32(3, (*priority).into())),
            Self::PushVlan { vid, priority } => {
                ("vlan", with(PIPE, &words(&[2])).bytes(3, vid.to_ne_bytes()).bytes(6, [*priority]))
            }
            Self::PopVlan => ("vlan", with(PIPE, &words(&[1]))),
            Self::Destination(address) => {
                ("skbmod", with(PIPE, &[&[0; 4][..], &1u64.to_ne_bytes()].concat()).bytes(3, address.0))
            }
            Self::Mirror(interface) => ("mirred", with(PIPE, &words(&[2, indices(interface)]))),
            Self::Redirect(interface) => ("mirred", with(STOLEN, &words(&[1, indices(interface)]))),
            Self::Pass => ("gact", with(PASS, &[])),
            Self::Drop => ("gact", with(DROP, &[])),
            Self::Continue => ("gact", with(CONTINUE, &[])),
        }
    }
}

fn most_octets(gate: &StreamGate) -> i32 {
    gate.max_octets.try_into().unwrap_or(-1)
}

/// With an `index` of 0, the kernel chooses one. With that of an action that exists, the rule gets that action.
fn police(longest: u32, meter: Option<(Meter, u16)>, index: u32, exceeding: u32) -> Attributes {
    let (rate, burst, cost) =
        meter.map_or((0, 0, 0), |(meter, cost)| (meter.bits_per_second.div_ceil(8), meter.burst_bytes, cost));
    let ticks = (u128::from(burst) * 1_000_000_000).div_ceil(u128::from(rate.max(1)) * TICK_NS);
    let short_rate = u32::try_from(rate).unwrap_or(u32::MAX);
    // `struct tc_police`, with a `tc_ratespec` for Ethernet and none for a peak rate.
    let head = words(&[index, exceeding, 0, ticks.try_into().unwrap_or(u32::MAX), longest]);
    let parameters =
        [&head[..], &[3, 1, 0, 0, 0xff, 0xff], &cost.to_ne_bytes(), &words(&[short_rate]), &[0; 24]].concat();
    // The kernel demands a table of times, and does not use it.
    let options = Attributes::default().bytes(1, parameters).maybe(2, meter.map(|_| [0; 1024])).u32(5, PIPE);
    options.maybe(8, (rate > u64::from(short_rate)).then(|| rate.to_ne_bytes()))
}

/// Without a cell size, tc makes a table for small frames that the kernel refuses.
fn rate_of(meter: Option<(Meter, u16)>) -> String {
    let words = |(meter, cost): (Meter, u16)| {
        format!("rate {}bit burst {}/8 mpu {cost} ", meter.bits_per_second, meter.burst_bytes)
    };
    meter.map(words).unwrap_or_default()
}

impl fmt::Display for Action {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gate(gate @ StreamGate { base_ns, cycle_ns, open_ns, .. }) => write!(
                out,
                "gate base-time {} cycle-time {cycle_ns} clockid CLOCK_TAI sched-entry open {open_ns} -1 {} sched-entry close {} -1 -1 pipe",
                base_ns.0,
                most_octets(gate),
                cycle_ns - open_ns
            ),
            Self::Police { longest, meter } => {
                write!(out, "police {}mtu {longest} conform-exceed drop/pipe", rate_of(*meter))
            }
            Self::Demote { longest, meter, index } => {
                write!(out, "police {}mtu {longest} conform-exceed pass/pipe index {index}", rate_of(*meter))
            }
            Self::Priority(priority) => write!(out, "skbedit priority {priority:x} pipe"),
            Self::PushVlan { vid, priority } => write!(out, "vlan push id {vid} priority {priority} pipe"),
            Self::PopVlan => out.write_str("vlan pop pipe"),
            Self::Destination(address) => write!(out, "skbmod set dmac {address} pipe"),
            Self::Mirror(interface) => write!(out, "mirred egress mirror dev {interface}"),
            Self::Redirect(interface) => write!(out, "mirred egress redirect dev {interface}"),
            Self::Pass => out.write_str("pass"),
            Self::Drop => out.write_str("drop"),
            Self::Continue => out.write_str("continue"),
        }
    }
}
