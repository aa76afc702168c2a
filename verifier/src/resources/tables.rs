//! The entries that the streams take in a bridge's tables.

use std::collections::HashMap;
use std::hash::Hash;

use serde::Serialize;

use super::shortage::{Resource, Shortage};
use crate::stream::AdmittedStream;
use crate::topology::{Topology, opposite};

/// The entries that the streams take in one bridge's tables.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TableUse {
    /// The bridge.
    pub node: String,
    /// One for each stream, and one more for each ingress port whose copies take only some of its ways.
    pub forwarding_entries: u64,
    /// The VLANs of its streams.
    pub vlans: u64,
    /// One for each stream that comes from its talker, or for each such port and priority.
    pub policers: u64,
    /// One for each stream.
    pub stream_identities: u64,
}

/// The hops by which a stream comes to `node`.
fn entering<'a>(
    stream: &'a AdmittedStream,
    node: usize,
    topology: &'a Topology,
) -> impl Iterator<Item = usize> {
    (0..stream.hops.len()).filter(move |&hop| topology.ports[stream.hops[hop].port].peer == node)
}

fn forwarding_entries(stream: &AdmittedStream, node: usize, topology: &Topology) -> u64 {
    let takes_only_some_ways = |&hop: &usize| {
        let way_back = opposite(stream.hops[hop].port);
        let mut ways = stream.hops.iter().filter(|way| topology.ports[way.port].node == node);
        ways.any(|way| way.port != way_back && !way.feeders.contains(&hop))
    };
    1 + entering(stream, node, topology).filter(takes_only_some_ways).count() as u64
}

/// What tells the stream's policer from the others; `None` where it has none. A stream is policed where it
/// enters the network.
fn policer(id: usize, stream: &AdmittedStream, node: usize, topology: &Topology) -> Option<(usize, usize)> {
    let from_talker = entering(stream, node, topology).find(|&hop| stream.hops[hop].feeders.is_empty())?;
    Some(match topology.nodes[node].capabilities.policers_by_priority {
        Some(true) => (stream.hops[from_talker].port, stream.queue),
        _ => (id, 0),
    })
}

/// The entries of one table, and the streams that have them.
struct Table {
    entries: u64,
    streams: Vec<(usize, u64)>,
}

impl Table {
    fn of_own_entries(streams: impl Iterator<Item = (usize, u64)>) -> Self {
        let streams: Vec<_> = streams.collect();
        Self { entries: streams.iter().map(|(_, entries)| entries).sum(), streams }
    }

    /// Streams with the same key share an entry. The entries with the fewest streams come last.
    fn of_shared_entries<K: Hash + Eq>(streams: impl Iterator<Item = (usize, K)>) -> Self {
        let mut by_key: HashMap<K, Vec<usize>> = HashMap::new();
        for (id, key) in streams {
            by_key.entry(key).or_default().push(id);
        }
        let mut groups: Vec<Vec<usize>> = by_key.into_values().collect();
        groups.sort_by_key(|group| (std::cmp::Reverse(group.len()), group[0]));
        // An entry is free once the first of its streams has gone too.
        let streams = groups.iter().flat_map(|group| group.iter().map(|&id| (id, u64::from(id == group[0]))));
        Self { entries: groups.len() as u64, streams: streams.collect() }
    }
}

fn tables(node: usize, streams: &[(usize, &AdmittedStream)], topology: &Topology) -> [Table; 4] {
    let streams = || streams.iter().copied();
    [
        Table::of_own_entries(streams().map(|(id, stream)| (id, forwarding_entries(stream, node, topology)))),
        Table::of_shared_entries(streams().map(|(id, stream)| (id, stream.identity.0))),
        Table::of_shared_entries(
            streams().filter_map(|(id, stream)| Some((id, policer(id, stream, node, topology)?))),
        ),
        Table::of_own_entries(streams().map(|(id, _)| (id, 1))),
    ]
}

/// `streams` are those that cross the bridge.
pub(crate) fn table_use(node: usize, streams: &[(usize, &AdmittedStream)], topology: &Topology) -> TableUse {
    let [forwarding_entries, vlans, policers, stream_identities] =
        tables(node, streams, topology).map(|table| table.entries);
    TableUse {
        node: topology.nodes[node].name.clone(),
        forwarding_entries,
        vlans,
        policers,
        stream_identities,
    }
}

pub(super) fn check_tables(
    node: usize,
    streams: &[(usize, &AdmittedStream)],
    topology: &Topology,
    name: impl Fn(usize) -> String,
) -> Result<(), Shortage> {
    let can = &topology.nodes[node].capabilities;
    let limits = [
        (Resource::ForwardingEntries, can.forwarding_entries),
        (Resource::Vlans, can.vlans),
        (Resource::Policers, can.policers),
        (Resource::StreamIdentities, can.stream_identities),
    ];
    for (table, (resource, limit)) in tables(node, streams, topology).into_iter().zip(limits) {
        if let Some(limit) = limit.map(u64::from).filter(|&limit| table.entries > limit) {
            let streams = table.streams.into_iter().map(|(id, entries)| (name(id), entries)).collect();
            return Err(Shortage { resource, needed: table.entries, limit, streams });
        }
    }
    Ok(())
}

/// Whether the tables surely hold streams that enter the bridge by so many hops in all.
pub(super) fn surely_hold(node: usize, hops: i64, topology: &Topology) -> bool {
    let bridge = &topology.nodes[node];
    let can = &bridge.capabilities;
    let policers = match can.policers_by_priority {
        Some(true) => hops.min(7 * bridge.ports.len() as i64),
        _ => hops,
    };
    let needs = [
        (2 * hops, can.forwarding_entries),
        (hops, can.vlans),
        (policers, can.policers),
        (hops, can.stream_identities),
    ];
    needs.into_iter().all(|(most, limit)| limit.is_none_or(|limit| most <= limit.into()))
}
