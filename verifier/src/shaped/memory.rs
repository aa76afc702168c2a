//! The frames without windows that a queue, or a whole bridge, can hold at once.
//!
//! There are two accounts, and the lower counts. By streams, a frame is in a bridge once, however many
//! ports it leaves by. By ports, the backlogs know that links deliver and drain frames one at a time.

use super::curve::{WORK_OF_BYTE, Work};
use super::flow::Flow;
use super::state::{Shaped, User};
use crate::topology::{FRAMING_BYTES, Topology, opposite};
use crate::traffic::Span;

/// An amount, and what each stream can add to it.
#[derive(Default)]
pub(crate) struct Held {
    pub(crate) amount: i64,
    streams: Vec<(usize, i64)>,
}

impl Held {
    /// Each stream's part of the amount, the largest last.
    pub(crate) fn into_shares(mut self) -> Vec<(usize, i64)> {
        self.streams.sort_unstable();
        self.streams.dedup_by(|copy, kept| {
            kept.1 = kept.1.saturating_add(if copy.0 == kept.0 { copy.1 } else { 0 });
            copy.0 == kept.0
        });
        self.streams.sort_by_key(|&(_, amount)| amount);
        let all = sum(self.streams.iter().map(|&(_, amount)| amount)).max(1);
        let part = |amount: i64| (i128::from(amount) * i128::from(self.amount) / i128::from(all)) as i64;
        self.streams.iter().map(|&(id, amount)| (id, part(amount))).collect()
    }

    fn at_most(limit: i64, streams: Vec<(usize, i64)>) -> Self {
        Self { amount: sum(streams.iter().map(|&(_, amount)| amount)).min(limit), streams }
    }
}

fn sum(amounts: impl Iterator<Item = i64>) -> i64 {
    amounts.fold(0, i64::saturating_add)
}

fn in_blocks(wire_bytes: i64, block: i64) -> i64 {
    (wire_bytes - FRAMING_BYTES + block - 1) / block * block
}

fn bytes_aged(flow: &Flow, ages: Span, block: i64) -> i64 {
    let by_frames = flow.frames_aged(ages).saturating_mul(in_blocks(flow.bytes.hi, block));
    let wire_bytes = flow.source.count(ages.width()).saturating_mul(flow.bytes.hi);
    by_frames.min(stored(wire_bytes.saturating_mul(WORK_OF_BYTE), density(flow, block)))
}

/// The most memory that a stream's frames take for each 1,024 bytes on the wire.
fn density(flow: &Flow, block: i64) -> i64 {
    let just_beyond_a_block = (in_blocks(flow.bytes.lo, block) + FRAMING_BYTES + 1).min(flow.bytes.hi);
    let of = |bytes: i64| (in_blocks(bytes, block) * 1_024 + bytes - 1) / bytes;
    of(flow.bytes.lo).max(of(just_beyond_a_block)).max(of(flow.bytes.hi)).max(if flow.has_one_size() {
        0
    } else {
        1_024
    })
}

fn stored(work: Work, density: i64) -> i64 {
    (work / WORK_OF_BYTE + 1).saturating_mul(density) / 1_024 + 1
}

impl Shaped {
    fn in_queue(&self, port: usize, queue: usize) -> &[User] {
        let users = self.users(port);
        &users[users.partition_point(|user| user.queue < queue)
            ..users.partition_point(|user| user.queue <= queue)]
    }

    fn by_stream(&self, users: &[User], amount: impl Fn(&Flow, Span) -> i64) -> Vec<(usize, i64)> {
        let amounts =
            self.members(users).map(|(flow, hop)| amount(flow, Span::new(hop.ready.lo, hop.end.hi)));
        users.iter().map(|user| user.id).zip(amounts).collect()
    }

    fn densest(&self, users: &[User], block: i64) -> i64 {
        self.members(users).map(|(flow, _)| density(flow, block)).max().unwrap_or(0)
    }

    pub(crate) fn frames_in_queue(&self, port: usize, queue: usize) -> Held {
        let users = self.in_queue(port, queue);
        let Some(smallest) = self.members(users).map(|(flow, _)| flow.bytes.lo).min() else {
            return Held::default();
        };
        let by_work = self.ports[port].bound.queues[queue].backlog / (smallest * WORK_OF_BYTE);
        Held::at_most(by_work, self.by_stream(users, Flow::frames_aged))
    }

    pub(crate) fn bytes_in_queue(&self, port: usize, queue: usize, block: i64) -> i64 {
        let users = self.in_queue(port, queue);
        let Some(state) = self.ports.get(port) else { return 0 };
        let by_work = stored(state.bound.queues[queue].backlog, self.densest(users, block));
        Held::at_most(by_work, self.by_stream(users, |flow, ages| bytes_aged(flow, ages, block))).amount
    }

    /// From a frame's first bit in the bridge until it has left by the last port.
    pub(crate) fn bytes_in_bridge(&self, node: usize, block: i64, topology: &Topology) -> Held {
        let bridge = &topology.nodes[node];
        let mut streams = Vec::new();
        let mut by_streams = [0i64; 8];
        let mut by_ports = [0i64; 8];
        let mut jointly: i64 = 0;
        let mut arriving: i64 = 0;
        let mut is_regulated = false;
        for &port in bridge.ports.iter().filter(|_| self.is_in_use()) {
            let entering = self.users(opposite(port));
            for (user, (flow, from)) in entering.iter().zip(self.members(entering)) {
                let onward = flow.hops.iter().filter(|hop| hop.feeders.contains(&user.hop));
                is_regulated |= onward.clone().any(|hop| hop.regulator.is_some());
                let gone = onward.map(|hop| hop.end.hi).max().unwrap_or(from.end.hi);
                let bytes = bytes_aged(flow, Span::new(from.ready.lo, gone), block);
                by_streams[user.queue] = by_streams[user.queue].saturating_add(bytes);
                streams.push((user.id, bytes));
            }
            // A preempted frame and the one that cuts it are received together, and others are being processed.
            if let Some(largest) = self.members(entering).map(|(flow, _)| flow.bytes.hi).max() {
                let link = &topology.ports[port];
                let processed =
                    bridge.processing.hi + bridge.cut_through_bytes.map_or(0, |bytes| link.time_for(bytes));
                let frames = 2 + i64::from(self.shapers(opposite(port)).preemptable != 0);
                let work = frames * largest * WORK_OF_BYTE + link.mbps * processed;
                arriving = arriving.saturating_add(stored(work, self.densest(entering, block)));
            }
            let users = self.users(port);
            let backlog = self.ports[port].bound.backlog;
            let mut of_port: i64 = 0;
            for queue in users.chunk_by(|a, b| a.queue == b.queue).map(|users| users[0].queue) {
                let bytes = self.bytes_in_queue(port, queue, block);
                by_ports[queue] = by_ports[queue].saturating_add(bytes);
                of_port = of_port.saturating_add(bytes);
            }
            jointly = jointly.saturating_add(of_port.min(stored(backlog, self.densest(users, block))));
        }
        let by_queues = sum(by_streams.into_iter().zip(by_ports).map(|(streams, ports)| streams.min(ports)));
        // No port's backlog has the frames that wait in a regulator.
        let limit = if is_regulated { i64::MAX } else { by_queues.min(jointly).saturating_add(arriving) };
        Held::at_most(limit, streams)
    }
}
