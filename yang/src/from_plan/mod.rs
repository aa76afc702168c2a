//! Turns a plan's routes and gate lists into each device's tables.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

use takt_model::{
    GateEntry, GateList, Hop, InputError, MacAddress, Nanos, Network, Node, NodeKind, Plan, PortName,
    Schedule, Stream,
};

use crate::{Forwarding, Recovery, Restoration, StreamFunctions, Tables, Tagging, Vlan};

/// The longest whole number of seconds in YANG's 32-bit `time-interval-value`.
const SPLIT_INTERVAL_NS: u64 = 4_000_000_000;

pub(crate) fn tables(
    network: &Network,
    streams: &[Stream],
    plan: &Plan,
    names: impl IntoIterator<Item = impl AsRef<str>>,
) -> Result<BTreeMap<String, Tables>, InputError> {
    let nodes: HashMap<_, _> = network.nodes.iter().map(|node| (node.name.as_str(), node)).collect();
    let peers: HashMap<_, _> = network.links.iter().flat_map(|l| [(&l.a, &l.b), (&l.b, &l.a)]).collect();
    let requests: HashMap<_, _> = streams.iter().map(|stream| (&stream.name, stream)).collect();
    let known = names.into_iter().filter_map(|name| nodes.get(name.as_ref()));
    let mut devices: BTreeMap<_, _> = known.map(|node| (node.name.clone(), Tables::default())).collect();

    for list in &plan.ports {
        if let Some(tables) = devices.get_mut(list.port.node()) {
            tables.gate_lists.push(with_short_intervals(list)?);
        }
    }
    for planned in &plan.streams {
        let Some(schedule) = planned.schedule() else { continue };
        let fault = |cause| InputError::new(format!("stream {:?}", planned.name), cause);
        let stream = requests.get(&planned.name).ok_or_else(|| fault("it was never requested".into()))?;
        let legs = schedule.hops.iter().map(|hop| {
            let arrival = peers.get(&hop.port).and_then(|port| Some((*port, *nodes.get(port.node())?)));
            let (arrival, next) = arrival.ok_or_else(|| fault(format!("no link leaves {}", hop.port)))?;
            Ok(Leg { hop, arrival, next })
        });
        let route = Route { stream, schedule, legs: legs.collect::<Result<_, InputError>>()? };
        for bridge in route.bridges() {
            if let Some(tables) = devices.get_mut(bridge) {
                route.add_to(bridge, tables);
            }
        }
    }
    Ok(devices)
}

fn with_short_intervals(list: &GateList) -> Result<GateList, InputError> {
    let total = list.entries.iter().try_fold(0u64, |sum, entry| sum.checked_add(entry.duration_ns.0));
    if total != Some(list.cycle_ns.0) || list.cycle_ns > takt_model::limits::TIME {
        return Err(InputError::new(
            list.port.as_str(),
            "the entries must add up to a cycle of at most an hour",
        ));
    }
    let mut entries = Vec::with_capacity(list.entries.len());
    for &GateEntry { gates, duration_ns: Nanos(mut left) } in &list.entries {
        while left > u32::MAX.into() {
            entries.push(GateEntry { gates, duration_ns: Nanos(SPLIT_INTERVAL_NS) });
            left -= SPLIT_INTERVAL_NS;
        }
        entries.push(GateEntry { gates, duration_ns: Nanos(left) });
    }
    Ok(GateList::new(list.port.clone(), list.base_ns, list.cycle_ns, entries))
}

/// A hop, with the port and the node at the far end of its link.
struct Leg<'a> {
    hop: &'a Hop,
    arrival: &'a PortName,
    next: &'a Node,
}

impl Leg<'_> {
    fn feeds(&self, onward: &Self) -> bool {
        self.hop.members.iter().any(|member| onward.hop.members.contains(member))
    }
}

struct Route<'a> {
    stream: &'a Stream,
    schedule: &'a Schedule,
    legs: Vec<Leg<'a>>,
}

impl Route<'_> {
    fn bridges(&self) -> BTreeSet<&str> {
        let reached = self.legs.iter().map(|leg| leg.next);
        reached.filter(|node| node.kind == NodeKind::Bridge).map(|node| node.name.as_str()).collect()
    }

    fn entering(&self, node: &str) -> impl Iterator<Item = &Leg<'_>> {
        self.legs.iter().filter(move |leg| leg.next.name == node)
    }

    fn leaving(&self, node: &str) -> impl Iterator<Item = &Leg<'_>> {
        self.legs.iter().filter(move |leg| leg.hop.port.node() == node)
    }

    fn add_to(&self, bridge: &str, tables: &mut Tables) {
        let Schedule { vid, dest_mac, .. } = *self.schedule;
        let functions = self.functions(bridge);
        let egress: BTreeSet<_> = self.leaving(bridge).map(|leg| leg.hop.port.clone()).collect();
        for leg in self.entering(bridge) {
            let fed = self.leaving(bridge).filter(|onward| leg.feeds(onward));
            let fed: BTreeSet<_> = fed.map(|onward| onward.hop.port.clone()).collect();
            if egress.difference(&fed).any(|port| port != leg.arrival) {
                tables.forwarding.push(Forwarding::new(vid, dest_mac, Some(leg.arrival.clone()), fed));
            }
        }
        let members = functions.identify.union(&egress).cloned();
        match tables.vlans.iter_mut().find(|vlan| vlan.vid == vid) {
            Some(vlan) => vlan.tagged.extend(members),
            None => tables.vlans.push(Vlan::new(vid, members.collect(), BTreeSet::new())),
        }
        tables.forwarding.push(Forwarding::new(vid, dest_mac, None, egress));
        tables.streams.push(functions);
    }

    fn functions(&self, bridge: &str) -> StreamFunctions {
        let Stream { talker, udp, redundancy, .. } = self.stream;
        let redundant = *redundancy > 1;
        // Bridges stand in for a station's FRER, unless the members part or meet in the station
        // itself. A stock application knows no R-TAG even then.
        let stand_in = |links: usize| links == 1 || udp.is_some();
        let mut functions = StreamFunctions::new(self.schedule.vid, self.schedule.dest_mac);
        for leg in self.entering(bridge) {
            let first = leg.hop.port.node() == talker;
            functions.identify.insert(leg.arrival.clone());
            if first && let Some(udp) = udp {
                functions.tag.push(Tagging::new(leg.arrival.clone(), *udp, self.schedule.priority));
            }
            if redundant && first && stand_in(self.leaving(talker).count()) {
                functions.generate = true;
            } else if redundant {
                functions.decode.insert(leg.arrival.clone());
            }
        }
        for leg in self.leaving(bridge) {
            let (port, last) = (&leg.hop.port, leg.next.kind != NodeKind::Bridge);
            if last && let Some(udp) = udp {
                functions
                    .restore
                    .push(Restoration::new(port.clone(), address_of(leg.next, udp.destination.ip())));
            }
            if redundant && !(last && stand_in(self.entering(&leg.next.name).count())) {
                functions.encode.insert(port.clone());
            }
            if self.entering(bridge).filter(|earlier| earlier.feeds(leg)).count() > 1 {
                functions.recover.push(self.recovery(port));
            }
        }
        functions
    }

    /// As the plan says. Where it is silent: two copies arrive at most the stream's latency apart.
    fn recovery(&self, port: &PortName) -> Recovery {
        let planned = self.schedule.recovery.iter().find(|recovery| recovery.port.as_ref() == Some(port));
        let (history, reset) =
            planned.map(|planned| (planned.history_length.into(), planned.reset_ns.0)).unwrap_or_else(|| {
                let (latency, period) = (self.stream.latency_bound().0, self.stream.period_ns.0.max(1));
                let in_flight =
                    (latency / period).saturating_add(2).saturating_mul(self.stream.frames.into());
                (in_flight.max(32), latency.saturating_add(period.saturating_mul(2)))
            });
        let history = history.clamp(2, Recovery::LONGEST_HISTORY.into()) as u16;
        Recovery::new(port.clone(), history, reset.div_ceil(1_000_000).max(1).try_into().unwrap_or(u32::MAX))
    }
}

/// The destination address that the talker's IP stack would have written (RFC 1112, RFC 2464).
fn address_of(listener: &Node, destination: IpAddr) -> MacAddress {
    match destination {
        IpAddr::V4(ip) if ip.is_multicast() => {
            let [_, b, c, d] = ip.octets();
            MacAddress([0x01, 0x00, 0x5e, b & 0x7f, c, d])
        }
        IpAddr::V6(ip) if ip.is_multicast() => {
            let [.., a, b, c, d] = ip.octets();
            MacAddress([0x33, 0x33, a, b, c, d])
        }
        // The last link has one station on it, so a broadcast reaches only the listener.
        _ => listener.mac.unwrap_or(MacAddress([0xff; 6])),
    }
}
