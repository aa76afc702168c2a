//! Marks a flow's datagrams with nftables, before IP cuts them into fragments.
//!
//! flower sees the ports of no fragment, not even the first. But the `postrouting` hook sees the whole
//! datagram, and `ip_copy_metadata` gives its mark to each fragment, where the `fw` classifier finds it.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use takt_model::UdpFlow;

use super::rule::number_for;
use crate::netlink::{Attributes, CREATE, DUMP, Received, Request, Socket};

const TABLE: &str = "takt";
const CHAIN: &str = "fragments";
/// Each attempt on a kernel without nftables has it look for a module.
const RETRY_AFTER: Duration = Duration::from_secs(10);

const BEGIN_BATCH: u16 = 0x10;
const END_BATCH: u16 = 0x11;
const NFTABLES: u16 = 10;
const NEW_TABLE: u16 = 0;
const DELETE_TABLE: u16 = 2;
const NEW_CHAIN: u16 = 3;
const NEW_RULE: u16 = 6;
const GET_RULE: u16 = 7;
const DELETE_RULE: u16 = 8;
const APPEND: u16 = 0x800;
const HEADER: usize = 4;
const INET: u8 = 1;
const IPV4: u8 = 2;
const IPV6: u8 = 10;
const UDP: u8 = 17;
const POSTROUTING: u32 = 4;
/// After an operator's chains, which so see the marks that they have set.
const PRIORITY: u32 = 28_000;
/// Attributes of a rule.
const HANDLE: u16 = 3;
const EXPRESSIONS: u16 = 4;
const USER_DATA: u16 = 7;
/// Keys of the `meta` expression.
const MARK: u32 = 3;
const FAMILY: u32 = 15;
const TRANSPORT_PROTOCOL: u32 = 16;
const NETWORK_HEADER: u32 = 1;
const TRANSPORT_HEADER: u32 = 2;
const REGISTER: [u8; 4] = 1u32.to_be_bytes();

/// By their marks.
pub(super) type Flows = BTreeMap<u32, UdpFlow>;

/// It is never 0, which means no mark.
pub(super) fn mark_of(flow: UdpFlow) -> u32 {
    number_for(&name_of(flow))
}

/// It is the rule's comment, by which the agent knows the rule again.
fn name_of(flow: UdpFlow) -> String {
    format!("{} to {}", flow.source, flow.destination)
}

#[derive(Debug, thiserror::Error)]
#[error("the kernel refuses an nftables rule: {0}; it may lack nf_tables")]
pub(super) struct Refusal(io::Error);

#[derive(Default)]
pub(super) struct Marks {
    /// Whether the kernel is known to hold none of ours, and so need not be asked while none is wanted.
    is_clear: bool,
    /// The last attempt's time and error, if it failed.
    failure: Option<(Instant, Refusal)>,
}

impl Marks {
    /// Why datagrams that should be marked are not.
    pub(super) fn fault(&self) -> Option<&Refusal> {
        self.failure.as_ref().map(|(_, cause)| cause)
    }

    /// Brings the kernel to `wanted`. Returns whether that has changed anything.
    pub(super) fn converge(&mut self, wanted: &Flows) -> bool {
        if wanted.is_empty() {
            self.failure = None;
            // A kernel that cannot be asked holds none, and a mark that stays does no harm.
            return !std::mem::replace(&mut self.is_clear, true) && write(wanted).unwrap_or(false);
        }
        if self.failure.as_ref().is_some_and(|(time, _)| time.elapsed() < RETRY_AFTER) {
            return false;
        }
        let outcome = write(wanted);
        self.is_clear = false;
        let has_changed = matches!(outcome, Ok(true));
        self.failure = outcome.err().map(|error| (Instant::now(), Refusal(error)));
        has_changed
    }
}

fn write(wanted: &Flows) -> io::Result<bool> {
    let socket = &mut Socket::open(Some(rustix::net::netlink::NETFILTER))?;
    let held = socket.send(&[request(GET_RULE, DUMP, in_chain())])?;
    if wanted.is_empty() && !held.is_empty() {
        return commit(socket, vec![request(DELETE_TABLE, 0, Attributes::default().text(1, TABLE))])
            .map(|()| true);
    }
    let mut missing: BTreeMap<_, _> = wanted.values().map(|&flow| (comment(flow), flow)).collect();
    let mut has_changed = false;
    for rule in held.iter().map(|message| Received(message).after(HEADER)) {
        if missing.remove(rule.get(USER_DATA).unwrap_or_default().0).is_none() {
            let handle = rule.get(HANDLE).unwrap_or_default().0;
            commit(socket, vec![request(DELETE_RULE, 0, in_chain().bytes(HANDLE, handle))])?;
            has_changed = true;
        }
    }
    // One by one, since the replies to many would overflow the socket.
    for (comment, flow) in missing {
        let rule = in_chain().nest(EXPRESSIONS, expressions(flow)).bytes(USER_DATA, comment);
        let mut batch = if held.is_empty() { scaffold() } else { Vec::new() };
        batch.push(request(NEW_RULE, CREATE | APPEND, rule));
        commit(socket, batch)?;
        has_changed = true;
    }
    Ok(has_changed)
}

/// The commands that do for an untouched kernel what [`Marks::converge`] would.
pub(super) fn commands(flows: &Flows) -> Vec<String> {
    if flows.is_empty() {
        return Vec::new();
    }
    let rules = flows.iter().map(|(mark, &flow)| {
        let (family, header) = if flow.source.is_ipv4() { ("ipv4", "ip") } else { ("ipv6", "ip6") };
        let mut keys = format!("meta nfproto {family} meta l4proto udp");
        for (end, address) in [("s", flow.source), ("d", flow.destination)] {
            if !address.ip().is_unspecified() {
                keys += &format!(" {header} {end}addr {}", address.ip());
            }
            if address.port() != 0 {
                keys += &format!(" udp {end}port {}", address.port());
            }
        }
        format!(
            "nft 'add rule inet {TABLE} {CHAIN} {keys} meta mark set {mark:#x} comment \"{}\"'",
            name_of(flow)
        )
    });
    let chain = format!(
        "nft 'add chain inet {TABLE} {CHAIN} {{ type filter hook postrouting priority {PRIORITY}; }}'"
    );
    [format!("nft 'add table inet {TABLE}'"), chain].into_iter().chain(rules).collect()
}

fn request(kind: u16, flags: u16, attributes: Attributes) -> Request {
    Request::new(NFTABLES << 8 | kind, flags, vec![INET, 0, 0, 0], attributes)
}

/// nftables takes changes only in batches, each of which happens whole or not at all.
fn commit(socket: &mut Socket, mut batch: Vec<Request>) -> io::Result<()> {
    let header = [[0, 0], NFTABLES.to_be_bytes()].concat();
    let bracket = |kind| Request::new(kind, 0, header.clone(), Attributes::default()).unacknowledged();
    batch.insert(0, bracket(BEGIN_BATCH));
    batch.push(bracket(END_BATCH));
    socket.send(&batch).map(drop)
}

fn in_chain() -> Attributes {
    Attributes::default().text(1, TABLE).text(2, CHAIN)
}

/// The table and its chain. Neither request minds if they exist.
fn scaffold() -> Vec<Request> {
    let hook = Attributes::default().bytes(1, POSTROUTING.to_be_bytes()).bytes(2, PRIORITY.to_be_bytes());
    let chain = Attributes::default().text(1, TABLE).text(3, CHAIN).nest(4, hook).text(7, "filter");
    vec![request(NEW_TABLE, CREATE, Attributes::default().text(1, TABLE)), request(NEW_CHAIN, CREATE, chain)]
}

/// In the form in which `nft` keeps one: a type, a length and the text.
fn comment(flow: UdpFlow) -> Vec<u8> {
    let name = name_of(flow);
    [&[0, name.len() as u8 + 1], name.as_bytes(), &[0]].concat()
}

/// Each comparison follows the expression that loads its value, and the first that fails ends the rule.
fn expressions(flow: UdpFlow) -> Attributes {
    let number = |value: u32| value.to_be_bytes();
    let data = |value: &[u8]| Attributes::default().bytes(1, value);
    let into_register = || Attributes::default().bytes(1, REGISTER);
    let meta = |key| ("meta", into_register().bytes(2, number(key)));
    let equals = |value: &[u8]| ("cmp", into_register().bytes(2, number(0)).nest(3, data(value)));
    let field = |header, offset, value: &[u8]| {
        let load = into_register().bytes(2, number(header)).bytes(3, number(offset));
        [("payload", load.bytes(4, number(value.len() as u32))), equals(value)]
    };
    let family = if flow.source.is_ipv4() { IPV4 } else { IPV6 };
    let mut steps = vec![meta(FAMILY), equals(&[family]), meta(TRANSPORT_PROTOCOL), equals(&[UDP])];
    let ends: [(u32, SocketAddr); 2] = [(0, flow.source), (1, flow.destination)];
    for (end, address) in ends {
        match address.ip() {
            ip if ip.is_unspecified() => {}
            IpAddr::V4(ip) => steps.extend(field(NETWORK_HEADER, 12 + 4 * end, &ip.octets())),
            IpAddr::V6(ip) => steps.extend(field(NETWORK_HEADER, 8 + 16 * end, &ip.octets())),
        }
        if address.port() != 0 {
            steps.extend(field(TRANSPORT_HEADER, 2 * end, &address.port().to_be_bytes()));
        }
    }
    steps.push(("immediate", into_register().nest(2, data(&mark_of(flow).to_ne_bytes()))));
    steps.push(("meta", Attributes::default().bytes(2, number(MARK)).bytes(3, REGISTER)));
    steps.into_iter().fold(Attributes::default(), |list, (name, options)| {
        list.nest(1, Attributes::default().text(1, name).nest(2, options))
    })
}
