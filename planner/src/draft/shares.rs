//! The streams without windows, and the settings of the shapers that follow from them.

use std::collections::HashMap;
use std::sync::Arc;

use takt_model::{PortShapers, Regulator, Shaper, Shaping};

use crate::problem::{Demand, NodeId, Port, PortId, Queues, StreamId, Topology};
use crate::routing::Route;

/// Members that pass two bridges in opposite directions keep raising one another's regulators.
const MOST_PASSES: usize = 3;

/// A stream's share of one queue on each hop of its route.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Share {
    pub(crate) route: Arc<Route>,
    pub(crate) queue: u8,
    pub(crate) shaper: Shaper,
    pub(crate) shaping: Shaping,
}

impl Share {
    /// Whether it needs a credit-based shaper at a port of its route. A talker paces by credit only if it
    /// has no token buckets.
    pub(crate) fn needs_credit(&self, port: &Port) -> bool {
        match port.is_of_bridge {
            true => self.shaper == Shaper::Cbs,
            false => self.shaping.paced && !port.shapers.has(Shaper::Ats),
        }
    }

    /// The rate at which its frames come while a release lasts, as far as it is shaped.
    pub(crate) fn load_bps(&self, demand: &Demand) -> u64 {
        if self.shaping.paced { self.shaping.rate_bps } else { demand.mean_bps() }
    }

    /// Each regulator allows what the stream has kept to before it, and so adds nothing to its worst case.
    pub(crate) fn regulators(&self, name: &str, demand: &Demand, topology: &Topology) -> Vec<Regulator> {
        let talker = &topology.ports[self.route.hops[0].port];
        let has_bucket = self.shaping.paced && talker.shapers.has(Shaper::Ats);
        let release = demand.frames * demand.wire_bytes;
        let early =
            (i128::from(release) * i128::from(demand.release_delay) - 1).div_euclid(demand.period.into()) + 1;
        let burst = if has_bucket { demand.wire_bytes } else { release + early as i64 } as u64;
        let regulator = |node: NodeId, copies: u64| {
            let rate = self.shaping.rate_bps.saturating_mul(copies);
            Regulator::new(
                topology.nodes[node].name.clone(),
                name.to_owned(),
                rate,
                burst.saturating_mul(copies),
            )
        };
        let mut regulators = Vec::from_iter(has_bucket.then(|| regulator(talker.node, 1)));
        if self.shaper == Shaper::Ats {
            regulators.extend(
                self.copies_by_bridge(topology).into_iter().map(|(node, copies)| regulator(node, copies)),
            );
        }
        regulators
    }

    /// Behind a bridge that merges members, frames can come as fast as from all of them together.
    fn copies_by_bridge(&self, topology: &Topology) -> Vec<(NodeId, u64)> {
        let node_of = |hop: usize| topology.ports[self.route.hops[hop].port].node;
        let mut copies: HashMap<NodeId, u64> = HashMap::new();
        for hop in (0..MOST_PASSES).flat_map(|_| 0..self.route.hops.len()) {
            for feeder in self.route.feeders(hop, topology) {
                let merged = self.route.feeders(feeder, topology).count().max(1) as u64;
                let coming = copies.get(&node_of(feeder)).copied().unwrap_or(1).saturating_mul(merged);
                copies.entry(node_of(hop)).and_modify(|known| *known = coming.max(*known)).or_insert(coming);
            }
        }
        let mut copies = Vec::from_iter(copies);
        copies.sort_unstable();
        copies
    }
}

/// All shares, by stream and by port.
#[derive(Clone, Default)]
pub(crate) struct Shares {
    by_stream: Vec<Option<Share>>,
    /// Empty until there is a share.
    by_port: Vec<PortShares>,
}

#[derive(Clone, Default)]
struct PortShares {
    streams: Vec<StreamId>,
    queues: [QueueShares; 8],
    load_bps: i128,
}

/// Sums over the shares of one queue.
#[derive(Clone, Copy, Default)]
struct QueueShares {
    streams: i32,
    by_credit: i32,
    express: i32,
    rate_bps: i128,
}

impl PortShares {
    /// `sign` is 1 for a share that comes, and -1 for one that goes.
    fn count(&mut self, share: &Share, sign: i32, demand: &Demand, port: &Port) {
        let queue = &mut self.queues[usize::from(share.queue)];
        queue.streams += sign;
        queue.by_credit += sign * i32::from(share.needs_credit(port));
        queue.express += sign * i32::from(share.shaping.express);
        queue.rate_bps += i128::from(sign) * i128::from(share.shaping.rate_bps);
        self.load_bps += i128::from(sign) * i128::from(share.load_bps(demand));
    }
}

impl Shares {
    pub(crate) fn of(&self, id: StreamId) -> Option<&Share> {
        self.by_stream.get(id)?.as_ref()
    }

    pub(crate) fn at(&self, port: PortId) -> impl Iterator<Item = (StreamId, &Share)> {
        let streams = self.by_port.get(port).into_iter().flat_map(|shares| &shares.streams);
        streams.filter_map(|&id| Some((id, self.of(id)?)))
    }

    pub(crate) fn load_bps(&self, port: PortId) -> f64 {
        self.by_port.get(port).map_or(0.0, |shares| shares.load_bps as f64)
    }

    pub(crate) fn has_credit(&self, port: PortId, queue: usize) -> bool {
        self.by_port.get(port).is_some_and(|shares| shares.queues[queue].by_credit > 0)
    }

    pub(super) fn queues(&self, port: PortId) -> Queues {
        (0..8)
            .filter(|&queue| self.by_port[port].queues[queue].streams > 0)
            .fold(0, |queues, queue| queues | 1 << queue)
    }

    /// Returns the share that it had.
    pub(super) fn set(
        &mut self,
        id: StreamId,
        new: Option<Share>,
        demand: &Demand,
        topology: &Topology,
    ) -> Option<Share> {
        self.by_stream.resize(self.by_stream.len().max(id + 1), None);
        self.by_port.resize_with(topology.ports.len(), PortShares::default);
        let old = self.by_stream[id].take();
        for (share, port) in old.iter().flat_map(|share| share.route.ports().map(move |port| (share, port))) {
            let at = &mut self.by_port[port];
            at.streams.remove(at.streams.partition_point(|&other| other < id));
            at.count(share, -1, demand, &topology.ports[port]);
        }
        for (share, port) in new.iter().flat_map(|share| share.route.ports().map(move |port| (share, port))) {
            let at = &mut self.by_port[port];
            at.streams.insert(at.streams.partition_point(|&other| other < id), id);
            at.count(share, 1, demand, &topology.ports[port]);
        }
        self.by_stream[id] = new;
        old
    }

    /// A queue's idle slope is the sum of its streams' rates. The queues from the lowest express one up
    /// preempt those below, unless the port has windows, which a resumed fragment could delay.
    pub(super) fn shapers(&self, id: PortId, has_windows: bool, topology: &Topology) -> PortShapers {
        let port = &topology.ports[id];
        let queues = self.by_port.get(id).map(|shares| shares.queues).unwrap_or_default();
        let slope = |queue: QueueShares| queue.rate_bps.min(i128::from(port.mbps) * 1_000_000) as u64;
        let lowest_express = queues.iter().position(|queue| queue.express > 0);
        let mut shapers = PortShapers::default();
        shapers.idle_slopes_bps = queues.map(|queue| (queue.by_credit > 0).then(|| slope(queue)));
        if let Some(queue) = lowest_express.filter(|_| port.can_preempt && !has_windows) {
            shapers.preemptable = (1 << queue) - 1;
        }
        shapers
    }
}
