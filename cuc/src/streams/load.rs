//! What one writer puts on a port.

use takt_model::{Nanos, Origin};

use super::framing::{Burst, FULL_FRAME_BYTES, Framing};
use super::{Edge, Member};
use crate::flows::{Needs, Protocol};

/// Where excess is demoted, a writer whose period is assumed gets windows this much more often, ...
const WRITES_IN_A_DEADLINE: u64 = 16;
/// ... though not more often than this, ...
const SHORTEST_ASSUMED_PERIOD: Nanos = Nanos(5_000_000);
/// ... and room for so many instances if its topic has a key.
const ASSUMED_INSTANCES: u32 = 8;

/// The period and the size, or why the flow stays best effort.
pub(crate) fn traffic_of(protocol: Protocol, needs: &Needs) -> Result<(Nanos, u32), &'static str> {
    let [no_period, no_size] = match protocol {
        Protocol::SomeIpOverTcp => return Err("over TCP: only UDP gets a stream"),
        _ if needs.has_exceeded && !needs.is_sparse => {
            ["it has sent more than was assumed: state tsn.period_ns and tsn.size, or let it be measured"; 2]
        }
        _ if needs.is_sparse => [
            "no period: too few samples to measure one; state tsn.period_ns",
            "no size: none of its samples has been heard; state tsn.size",
        ],
        Protocol::Dds => [
            "no period: give the writer a deadline, state tsn.period_ns, or let it be measured",
            "no size: the writer announces none that can be trusted; state tsn.size, or let it be measured",
        ],
        Protocol::SomeIp | Protocol::Udp => [
            "no period: state tsn.period_ns in a rule, or let it be measured",
            "no size: state tsn.size in a rule, or let it be measured",
        ],
    };
    Ok((needs.period_ns.ok_or(no_period)?, needs.size.ok_or(no_size)?))
}

/// A writer sends one datagram to a port or a group, however many readers share it.
pub(super) struct Load<'a> {
    /// One for each reader.
    pub(super) members: Vec<Member<'a>>,
    pub(super) period: Nanos,
    /// That of the flow itself. It is longer than `period` where that has room for further writes.
    pub(super) flow_period: Nanos,
    /// The frames of one period.
    pub(super) whole: Burst,
    /// The datagrams of one period, if each is several IP fragments.
    pub(super) fragmented_datagrams: Option<u32>,
}

impl<'a> Load<'a> {
    /// `None` for a flow without a period or a size.
    pub(super) fn new(member: Member<'a>, framing: Framing, edge: Edge) -> Option<Self> {
        let Member { flow, needs, .. } = member;
        let (flow_period, size) = traffic_of(flow.protocol, needs).ok()?;
        let mut period = flow_period;
        let sample = framing.sample(size, flow.protocol, needs);
        let mut samples = needs.burst;
        let is_small_and_unrepaired = sample.frames == 1 && !needs.reliable;
        match needs.origins.period_ns {
            // A late write comes close to the next. A reliable flow has its heartbeat's frame for that.
            Some(Origin::Measured) if is_small_and_unrepaired => samples = samples.saturating_add(1),
            // A demoted sample can overtake one that waits for its window, and a best-effort reader then
            // discards the older. A deadline bounds no rate, so this makes demotion rare.
            Some(Origin::Assumed)
                if is_small_and_unrepaired
                    && edge == Edge::Demotes
                    && flow.habits.datagram_bytes.is_some() =>
            {
                period = period.min(Nanos(period.0 / WRITES_IN_A_DEADLINE).max(SHORTEST_ASSUMED_PERIOD));
                samples = samples.max(if needs.keyed { ASSUMED_INSTANCES } else { 1 });
            }
            _ => {}
        }
        let with_heartbeat = |each: u32| each.saturating_mul(samples).saturating_add(needs.reliable.into());
        Some(Self {
            members: vec![member],
            period,
            flow_period,
            whole: Burst { frames: with_heartbeat(sample.frames), ..sample },
            fragmented_datagrams: framing.fragmented_datagrams(size, flow, needs).map(with_heartbeat),
        })
    }

    /// The same writer, as another of its readers sees it.
    pub(super) fn join(&mut self, other: Self) {
        self.members.extend(other.members);
        self.period = self.period.min(other.period);
        self.flow_period = self.flow_period.min(other.flow_period);
        self.whole.frames = self.whole.frames.max(other.whole.frames);
        self.whole.frame_bytes = self.whole.frame_bytes.max(other.whole.frame_bytes);
        self.fragmented_datagrams = self.fragmented_datagrams.max(other.fragmented_datagrams);
    }

    pub(super) fn needs(&self) -> impl Iterator<Item = &'a Needs> {
        self.members.iter().map(|member| member.needs)
    }

    /// Whether its samples take several frames each.
    pub(super) fn is_bulk(&self) -> bool {
        self.whole.frame_bytes == FULL_FRAME_BYTES
    }

    /// The Mb/s that a stream of its own would claim.
    pub(super) fn demand(&self) -> f64 {
        let bounds = self.needs().flat_map(|needs| [needs.latency_ns, needs.jitter_ns]).flatten();
        self.whole.mbps(bounds.fold(self.period, Nanos::min))
    }

    /// What it still puts into a stream of frames up to `frame_bytes` that gives it no guarantee.
    pub(super) fn remainder(&self, edge: Edge, frame_bytes: u32) -> Burst {
        match (edge, self.fragmented_datagrams) {
            // The station demotes what is too large, and lets in heartbeats and the short ends of samples.
            (Edge::Demotes, datagrams) if self.whole.frame_bytes > frame_bytes => {
                Burst { frames: datagrams.unwrap_or(2), frame_bytes }
            }
            // Only a datagram's first fragment has the ports by which a bridge knows it.
            (Edge::Bridge, Some(frames)) => Burst { frames, frame_bytes: FULL_FRAME_BYTES },
            _ => self.whole,
        }
    }
}
