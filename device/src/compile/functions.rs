//! What each device on a stream's route does with it.

use std::collections::BTreeSet;
use std::net::IpAddr;

use takt_model::{MacAddress, Node, NodeKind, PortName, Schedule, Stream};

use super::route::{Leg, Route};
use crate::{Filter, Forwarding, Recovery, Restoration, StreamFunctions, Tables, Tagging, Vlan};

impl Route<'_> {
    pub(super) fn add_to(&self, bridge: &str, tables: &mut Tables) {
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

    /// The talker's own station, which tags and polices what its application sends.
    pub(super) fn at_talker(&self) -> StreamFunctions {
        let Stream { talker, udp, redundancy, .. } = self.stream;
        let mut functions = StreamFunctions::new(self.schedule.vid, self.schedule.dest_mac);
        for leg in self.leaving(talker) {
            let port = &leg.hop.port;
            functions.send.insert(port.clone());
            functions.tag.extend(udp.map(|udp| Tagging::new(port.clone(), udp, self.schedule.priority)));
            functions.restore.extend(self.restoration(leg));
        }
        let has_r_tag = *redundancy > 1 && udp.is_none() && functions.send.len() > 1;
        functions.filter = Some(Filter { excess: self.excess, ..self.filter_at_talker(has_r_tag) });
        functions
    }

    fn restoration(&self, leg: &Leg) -> Option<Restoration> {
        let udp = self.stream.udp.filter(|_| leg.next.kind != NodeKind::Bridge)?;
        Some(Restoration::new(leg.hop.port.clone(), address_of(leg.next, udp.destination.ip())))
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
            // What a demoting station leaves untagged is best effort, which the bridge would tag and then drop.
            if first
                && self.excess.is_drop()
                && let Some(udp) = udp
            {
                functions.tag.push(Tagging::new(leg.arrival.clone(), *udp, self.schedule.priority));
            }
            if redundant && first && stand_in(self.leaving(talker).count()) {
                functions.generate = true;
            } else if redundant {
                functions.decode.insert(leg.arrival.clone());
            }
        }
        for leg in self.leaving(bridge) {
            let port = &leg.hop.port;
            let last = leg.next.kind != NodeKind::Bridge;
            functions.restore.extend(self.restoration(leg));
            if redundant && !(last && stand_in(self.entering(&leg.next.name).count())) {
                functions.encode.insert(port.clone());
            }
            if self.entering(bridge).filter(|earlier| earlier.feeds(leg)).count() > 1 {
                functions.recover.push(self.recovery(port));
            }
        }
        let mut filter = self.filter_at(bridge, !functions.decode.is_empty());
        if self.entering(bridge).any(|leg| leg.next.has_software_gates()) {
            filter.excess = self.excess;
        }
        functions.filter = Some(filter);
        functions
    }

    /// As the plan says. Where it is silent: two copies arrive at most the stream's latency apart.
    fn recovery(&self, port: &PortName) -> Recovery {
        let planned = self.schedule.recovery.iter().find(|recovery| recovery.port.as_ref() == Some(port));
        let (history, reset) = match planned {
            Some(planned) => (planned.history_length.into(), planned.reset_ns.0),
            None => {
                let latency = self.stream.latency_bound().0;
                let period = self.stream.period_ns.0.max(1);
                let in_flight =
                    (latency / period).saturating_add(2).saturating_mul(self.stream.frames.into());
                (in_flight.max(32), latency.saturating_add(period.saturating_mul(2)))
            }
        };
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
