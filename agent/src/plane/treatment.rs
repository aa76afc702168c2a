//! What one switch does with one stream, gathered from all of its tables.

use std::collections::{BTreeMap, BTreeSet};

use takt_device::{StreamFunctions, StreamKey, Tables, Vlan};
use takt_model::{MacAddress, PortName};

use crate::frer::Relayed;

/// Two that are equal treat every frame alike.
#[derive(PartialEq, Eq)]
pub(super) struct Treatment {
    pub functions: StreamFunctions,
    /// The egress ports for each ingress port that takes the stream.
    pub routes: BTreeMap<u16, Vec<u16>>,
    /// The egress ports that send it untagged, each with the address that its frames then have.
    pub untagged: BTreeMap<u16, MacAddress>,
    pub frer: Option<Relayed<u16>>,
}

/// The egress ports of a stream's forwarding entries, by their ingress port.
type Entries<'a> = BTreeMap<Option<&'a PortName>, &'a BTreeSet<PortName>>;

/// A switch names its ports by their numbers.
pub(super) fn number(port: &PortName) -> u16 {
    port.port().parse().unwrap_or(u16::MAX)
}

impl Treatment {
    /// A forwarding entry with no identified stream counts as a stream that every member of its VLAN may send.
    pub(super) fn all_in(tables: &Tables) -> BTreeMap<StreamKey, Self> {
        let vlans: BTreeMap<_, _> = tables.vlans.iter().map(|vlan| (vlan.vid, vlan)).collect();
        let mut forwarding = BTreeMap::<_, Entries>::new();
        for entry in &tables.forwarding {
            let entries = forwarding.entry((entry.vid, entry.dest_mac)).or_default();
            entries.insert(entry.ingress.as_ref(), &entry.egress);
        }
        let mut all = BTreeMap::new();
        for stream in &tables.streams {
            let key = (stream.vid, stream.dest_mac);
            let entries = forwarding.remove(&key).unwrap_or_default();
            all.insert(key, Self::new(stream.clone(), &entries, vlans.get(&stream.vid).copied()));
        }
        for ((vid, address), entries) in forwarding {
            let Some(&vlan) = vlans.get(&vid) else { continue };
            let mut plain = StreamFunctions::new(vid, address);
            plain.identify.extend(vlan.tagged.union(&vlan.untagged).cloned());
            all.insert((vid, address), Self::new(plain, &entries, Some(vlan)));
        }
        all
    }

    fn new(functions: StreamFunctions, entries: &Entries, vlan: Option<&Vlan>) -> Self {
        let is_untagged = |port: &PortName| vlan.is_some_and(|vlan| vlan.untagged.contains(port));
        let is_member =
            |port: &PortName| is_untagged(port) || vlan.is_some_and(|vlan| vlan.tagged.contains(port));
        let mut routes = BTreeMap::<_, BTreeSet<_>>::new();
        let ingress = functions.identify.iter().chain(functions.tag.iter().map(|tagging| &tagging.port));
        for from in ingress.filter(|port| is_member(port)) {
            let entry = entries.get(&Some(from)).or_else(|| entries.get(&None));
            let egress = entry.into_iter().copied().flatten().filter(|to| *to != from && is_member(to));
            routes.insert(from, egress.cloned().collect());
        }
        let stripping = routes.values().flatten().filter(|port| is_untagged(port));
        let untagged = stripping
            .map(|port| (number(port), functions.dest_mac))
            .chain(functions.restore.iter().map(|restore| (number(&restore.port), restore.dest_mac)));
        Self {
            untagged: untagged.collect(),
            frer: Relayed::new(&functions, &routes, &number),
            routes: routes.iter().map(|(from, to)| (number(from), to.iter().map(number).collect())).collect(),
            functions,
        }
    }

    pub(super) fn has_meter(&self) -> bool {
        self.functions.filter.is_some_and(|filter| filter.meter.is_some())
    }

    /// Whether the stream enters the network here.
    pub(super) fn is_edge(&self) -> bool {
        self.has_meter() || self.functions.generate || !self.functions.tag.is_empty()
    }
}
