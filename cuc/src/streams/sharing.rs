//! The ways in which the flows to one port can share a stream, from the best to the last resort.
//!
//! The edge cannot tell them apart, so they share one queue. A stream that gave a large sample the
//! latency of a small one would reserve many times the traffic. A flow can therefore be *left out*:
//! it gets no guarantee, and the stream has room only for what the edge still takes from it.

use std::collections::BTreeMap;

use takt_model::{Excess, Nanos, Origin};

use super::framing::{Burst, FULL_FRAME_BYTES, Framing};
use super::load::Load;
use super::{Edge, Member, Port};
use crate::flows::{Protocol, is_housekeeping};

/// A stream is wasteful if it claims more than twice what its flows would alone, plus this many Mb/s.
const TOLERATED_MBPS: f64 = 20.0;
/// Full frames in each period for sparse flows, housekeeping and SOME/IP's replies, all together.
const SPARSE_FRAMES: u32 = 2;
/// Full frames for repairs would crowd out other streams if their windows came more often than this.
const SHORTEST_PERIOD_OF_FULL_FRAMES: Nanos = Nanos(1_000_000);
const DISCOVERY_FRAMES: u32 = 4;
/// No stack announces the depth of a history. This is the default of ROS 2.
const HISTORY_SAMPLES: u32 = 10;
const MOST_HISTORY_FRAMES: u32 = 8;
/// The period that a paced stream gives a large sample that comes only now and then.
const SPARSE_PERIOD: Nanos = Nanos(100_000_000);

/// The flows to one port, as loads.
pub(super) struct Sharing<'a> {
    port: &'a Port<'a>,
    pub(super) framing: Framing,
    pub(super) excess: Excess,
    edge: Edge,
    /// The most demanding first.
    pub(super) loads: Vec<Load<'a>>,
    /// The flows without a period or a size.
    pub(super) unsized_flows: Vec<Member<'a>>,
}

/// One way to share.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Way {
    /// For each load.
    pub(super) is_left_out: Vec<bool>,
    pub(super) period: Nanos,
    pub(super) latency: Option<Nanos>,
    pub(super) burst: Burst,
    /// Whether it has room for more than the samples of its flows, which is a guess.
    pub(super) has_allowance: bool,
    /// Whether its frames are too small for the longest datagram of repairs.
    pub(super) has_short_repairs: bool,
}

#[derive(Clone, Copy)]
enum Tempo {
    /// That of the fastest flow.
    Strict,
    /// The same, with frames that take only two repairs at once.
    Lean,
    /// That of the slowest, which lengthens each latency bound that nobody has stated.
    Paced,
}

impl<'a> Sharing<'a> {
    pub(super) fn new(port: &'a Port<'a>, framing: Framing) -> Self {
        let asks_to_drop = |member: &Member| member.needs.excess == Some(Excess::Drop);
        let is_indifferent = |member: &Member| asks_to_drop(member) || is_housekeeping(&member.flow.topic);
        let drops = port.members.iter().any(asks_to_drop) && port.members.iter().all(is_indifferent);
        let excess = if drops { Excess::Drop } else { Excess::Demote };
        let edge = if drops && port.edge == Edge::Demotes { Edge::Drops } else { port.edge };
        let mut by_writer: BTreeMap<_, Load> = BTreeMap::new();
        let mut unsized_flows = Vec::new();
        for &member in &port.members {
            let Some(load) = Load::new(member, framing, edge) else {
                unsized_flows.push(member);
                continue;
            };
            let writer = writer_of(member);
            match by_writer.get_mut(&writer) {
                Some(known) => known.join(load),
                None => drop(by_writer.insert(writer, load)),
            }
        }
        let mut loads = Vec::from_iter(by_writer.into_values());
        loads.sort_by(|a, b| b.demand().total_cmp(&a.demand()));
        Self { port, framing, excess, edge, loads, unsized_flows }
    }

    /// The flows for which a stream that drops would have no room, since nothing is known of them.
    pub(super) fn endangered(&self) -> impl Iterator<Item = &Member<'a>> {
        self.unsized_flows.iter().filter(|Member { flow, needs, .. }| {
            let is_quiet = needs.is_sparse || is_housekeeping(&flow.topic);
            self.edge != Edge::Demotes && flow.protocol != Protocol::SomeIpOverTcp && !is_quiet
        })
    }

    /// Empty if no flow can have a guarantee.
    pub(super) fn ways(&self) -> Vec<Way> {
        let whole = self.way(|_| false, Tempo::Strict);
        let paced = self.way(|_| false, Tempo::Paced);
        let mut ways = Vec::new();
        let bulk: Vec<usize> = (0..self.loads.len()).filter(|&i| self.loads[i].is_bulk()).collect();
        let alone: f64 = self.loads.iter().map(Load::demand).sum();
        let is_wasteful = |way: &Way| way.mbps() > 2.0 * alone + TOLERATED_MBPS;
        if (!bulk.is_empty() || self.has_sparse_bulk()) && whole.as_ref().is_some_and(is_wasteful) {
            let without_bulk = doubling(bulk.len())
                .filter_map(|count| self.way(|i| bulk[..count].binary_search(&i).is_ok(), Tempo::Strict));
            ways.extend(without_bulk.chain(paced.clone()).filter(|way| !is_wasteful(way)));
        }
        let without_heaviest = doubling(self.loads.len().saturating_sub(1))
            .filter_map(|count| self.way(|i| i < count, Tempo::Strict));
        let lean = self.way(|_| false, Tempo::Lean);
        for way in whole.into_iter().chain(lean).chain(without_heaviest).chain(paced) {
            if !ways.contains(&way) {
                ways.push(way);
            }
        }
        ways
    }

    /// `None` if it keeps no flow, or would break a stated bound.
    fn way(&self, leaves_out: impl Fn(usize) -> bool, tempo: Tempo) -> Option<Way> {
        let is_left_out: Vec<bool> = self
            .loads
            .iter()
            .enumerate()
            .map(|(i, load)| leaves_out(i) || self.is_unreachable(load))
            .collect();
        let kept = || self.loads.iter().zip(&is_left_out).filter(|(_, out)| !**out).map(|(load, _)| load);
        let slowest = kept().map(|load| load.flow_period).max()?;
        let period = match tempo {
            Tempo::Strict | Tempo::Lean => kept().map(|load| load.period).min()?,
            Tempo::Paced if self.has_sparse_bulk() => slowest.max(SPARSE_PERIOD),
            Tempo::Paced => slowest,
        };
        let latencies = kept().flat_map(Load::needs).filter_map(|needs| match tempo {
            Tempo::Paced if needs.origins.latency_ns != Some(Origin::Stated) => Some(period),
            _ => needs.latency_ns,
        });
        let latency = latencies.min();
        if matches!(tempo, Tempo::Paced) && latency < Some(period) {
            return None;
        }
        let own_bytes = kept().map(|load| load.whole.frame_bytes).max()?;
        let mut burst = Burst { frames: 0, frame_bytes: own_bytes };
        for (load, &is_left_out) in self.loads.iter().zip(&is_left_out) {
            let own = if is_left_out { load.remainder(self.edge, own_bytes) } else { load.whole };
            burst.add(own, releases(period, load.period));
        }
        for &reverse_period in &self.port.acknowledged {
            burst.add(self.framing.acknowledgement(), reverse_period.map_or(1, |own| releases(period, own)));
        }
        let allowance = self.allowance();
        let lean_bytes = self.framing.with_second_sample(burst.frame_bytes);
        let between_windows = latency.unwrap_or(period).min(period);
        let is_lean = matches!(tempo, Tempo::Lean) || between_windows < SHORTEST_PERIOD_OF_FULL_FRAMES;
        let has_short_repairs = is_lean && allowance == Some(0) && lean_bytes < FULL_FRAME_BYTES;
        if let Some(frames) = allowance {
            let frame_bytes = if has_short_repairs { lean_bytes } else { FULL_FRAME_BYTES };
            burst.add(Burst { frames, frame_bytes }, 1);
        }
        Some(Way {
            is_left_out,
            period,
            latency,
            burst,
            has_allowance: allowance.is_some(),
            has_short_repairs,
        })
    }

    /// Whether it was seen to go mostly as IP fragments, most of which a bridge would not put into the stream.
    fn is_unreachable(&self, load: &Load) -> bool {
        let is_measured = load.needs().any(|needs| needs.is_mostly_large && needs.datagram_bytes.is_some());
        self.edge == Edge::Bridge && load.fragmented_datagrams.is_some() && is_measured
    }

    /// For each flow without figures, the frames that the edge would take from its largest sample.
    fn sparse_frames(&self) -> impl Iterator<Item = u32> {
        self.unsized_flows.iter().map(|Member { flow, needs, .. }| {
            let frames = needs.size.map(|size| match self.framing.fragmented_datagrams(size, flow, needs) {
                Some(datagrams) if self.edge == Edge::Bridge => datagrams,
                _ => self.framing.sample(size, flow.protocol, needs).frames,
            });
            frames.unwrap_or(0).max(SPARSE_FRAMES)
        })
    }

    fn has_sparse_bulk(&self) -> bool {
        self.edge != Edge::Demotes && self.sparse_frames().any(|frames| frames > MOST_HISTORY_FRAMES)
    }

    /// The further frames for what else comes to the port. With `Some(0)`, frames may only be full-sized.
    fn allowance(&self) -> Option<u32> {
        if self.edge == Edge::Demotes {
            return None;
        }
        let others = self.port.members.iter().filter_map(|Member { flow, needs, .. }| {
            let packs_repairs = needs.reliable && flow.habits.datagram_bytes.is_some() && !needs.time_aware;
            match needs.size {
                _ if flow.habits.shares_discovery_port && flow.multicast.is_none() => Some(DISCOVERY_FRAMES),
                Some(size) if packs_repairs && flow.habits.has_history => {
                    Some(self.framing.packed(size, HISTORY_SAMPLES).min(MOST_HISTORY_FRAMES))
                }
                _ if flow.protocol == Protocol::SomeIp && flow.multicast.is_none() => Some(SPARSE_FRAMES),
                _ => packs_repairs.then_some(0),
            }
        });
        let spare = Some(self.port.spare_frames).filter(|&frames| frames > 0);
        self.sparse_frames().chain(others).max().into_iter().chain(spare).reduce(u32::saturating_add)
    }
}

impl Way {
    fn mbps(&self) -> f64 {
        self.burst.mbps(self.latency.unwrap_or(self.period).min(self.period))
    }
}

/// A SOME/IP event does not name its eventgroup, so each group's measurement is that of its whole service.
fn writer_of(Member { flow, needs, .. }: Member<'_>) -> (&str, &str) {
    match flow.topic.rsplit_once('.') {
        Some((service, _))
            if flow.protocol == Protocol::SomeIp && needs.origins.period_ns == Some(Origin::Measured) =>
        {
            (service, "")
        }
        _ => (&flow.topic, &flow.talker.guid),
    }
}

/// The most releases, `own_period` apart, within one `period`.
fn releases(period: Nanos, own_period: Nanos) -> u32 {
    period.0.div_ceil(own_period.0.max(1)).try_into().unwrap_or(u32::MAX)
}

/// 1, 2, 4 and so on, and `last`. Each way that is refused costs a request, so there are few.
fn doubling(last: usize) -> impl Iterator<Item = usize> {
    let first = Some(1).filter(|_| last > 0);
    std::iter::successors(first, move |&count| (count < last).then(|| last.min(2 * count)))
}
