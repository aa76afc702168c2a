//! Rough totals of what the streams take of each bridge that has limits.

use std::collections::BTreeSet;

use super::memory::{Stays, rough_bytes};
use super::shortage::{Resource, Shortage};
use super::tables::{check_tables, surely_hold};
use crate::shaped::Shaped;
use crate::stream::AdmittedStream;
use crate::topology::{Node, Topology};

#[derive(Clone, Copy, Default)]
struct Total {
    /// The hops by which streams come to the bridge.
    hops: i64,
    /// Of those with windows.
    bytes: i128,
}

#[derive(Clone)]
pub(crate) struct Ledger {
    /// By node; `None` for one without such limits.
    totals: Vec<Option<Total>>,
    /// By stream: the bridge behind each of its hops, and the bytes that it holds there.
    entries: Vec<Vec<(usize, i64)>>,
    changed: BTreeSet<usize>,
}

fn has_limits(node: &Node) -> bool {
    let can = &node.capabilities;
    let limits = [can.buffer_bytes, can.forwarding_entries, can.vlans, can.policers, can.stream_identities];
    node.forwards && limits.iter().any(Option::is_some)
}

impl Ledger {
    pub(crate) fn new(topology: &Topology) -> Self {
        let totals = topology.nodes.iter().map(|node| has_limits(node).then(Total::default)).collect();
        Self { totals, entries: Vec::new(), changed: BTreeSet::new() }
    }

    /// For a stream that is new, or whose bounds have changed.
    pub(crate) fn enter(&mut self, id: usize, stream: &AdmittedStream, topology: &Topology) {
        self.strike(id);
        for (index, hop) in stream.hops.iter().enumerate() {
            let node = topology.ports[hop.port].peer;
            let Some(total) = &mut self.totals[node] else { continue };
            let bytes = if stream.shaper.has_windows() {
                rough_bytes(stream, index, &topology.nodes[node])
            } else {
                0
            };
            total.hops += 1;
            total.bytes += i128::from(bytes);
            self.entries.resize(self.entries.len().max(id + 1), Vec::new());
            self.entries[id].push((node, bytes));
            self.changed.insert(node);
        }
    }

    pub(crate) fn strike(&mut self, id: usize) {
        for (node, bytes) in self.entries.get_mut(id).map(std::mem::take).unwrap_or_default() {
            let Some(total) = &mut self.totals[node] else { continue };
            total.hops -= 1;
            total.bytes -= i128::from(bytes);
        }
    }

    /// The bridges that have taken on more since the last call.
    pub(crate) fn take_changed(&mut self) -> BTreeSet<usize> {
        std::mem::take(&mut self.changed)
    }

    /// `crossing` lists the bridge's streams, and is called only if the totals prove too little.
    pub(crate) fn check<'a>(
        &self,
        node: usize,
        shaped: &Shaped,
        topology: &Topology,
        crossing: impl Fn() -> Vec<(usize, &'a AdmittedStream)>,
        name: impl Fn(usize) -> String,
    ) -> Result<(), Shortage> {
        let Some(total) = self.totals[node] else { return Ok(()) };
        if !surely_hold(node, total.hops, topology) {
            check_tables(node, &crossing(), topology, &name)?;
        }
        let can = &topology.nodes[node].capabilities;
        let Some(limit) = can.buffer_bytes else { return Ok(()) };
        let held = shaped.bytes_in_bridge(node, can.block_bytes.unwrap_or(1).into(), topology);
        if total.bytes + i128::from(held.amount) <= limit.into() {
            return Ok(());
        }
        let mut stays = Stays::default();
        for (id, stream) in crossing() {
            stays.add_bridge(id, stream, node, topology);
        }
        stays.check(Resource::Memory, limit, held, name)
    }
}
