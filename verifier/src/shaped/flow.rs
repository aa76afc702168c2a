//! A stream without windows: how old its frames can be at each hop.

use takt_model::{Regulator, Shaper};

use super::busy::QueueBound;
use super::curve::WORK_OF_BYTE;
use super::fault::ShaperFault;
use super::pattern::{Bucket, Pattern};
use crate::stream::AdmittedStream;
use crate::topology::Topology;
use crate::traffic::{Span, Time};

/// Jitter is rounded up to so many binary digits, so that a small change does not travel far.
const JITTER_DIGITS: u32 = 8;

/// A token bucket as a plan states it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Tokens {
    pub(super) rate_bps: u64,
    pub(super) burst_bytes: u64,
}

#[derive(Clone)]
pub(super) struct FlowHop {
    pub(super) port: usize,
    pub(super) feeders: Vec<usize>,
    /// In the hop's node.
    pub(super) regulator: Option<Tokens>,
    /// The stream's mean load on the port, in b/s of its time.
    pub(super) load_bps: i64,
    /// When a frame joins the queue, and when it has left. Both leave out its wait for the talker's bucket.
    pub(super) ready: Span,
    pub(super) end: Span,
    pub(super) pattern: Pattern,
}

#[derive(Clone)]
pub(super) struct Flow {
    pub(super) queue: usize,
    pub(super) shaper: Shaper,
    /// A frame on the wire.
    pub(super) bytes: Span,
    /// As it leaves the talker's bucket, or as it is released.
    pub(super) source: Pattern,
    release_delay: Time,
    /// The longest wait for that bucket.
    pub(super) pacing_delay: Time,
    /// The longest latency that it is promised.
    pub(super) promise: Time,
    /// In the order of [`AdmittedStream::hops`].
    pub(super) hops: Vec<FlowHop>,
}

impl Flow {
    pub(super) fn new(
        stream: &AdmittedStream,
        regulators: &[Regulator],
        topology: &Topology,
    ) -> Result<Self, ShaperFault> {
        let mut flow = Self {
            queue: stream.queue,
            shaper: stream.shaper,
            bytes: stream.bytes,
            source: Pattern {
                period: stream.period,
                frames: stream.frames,
                jitter: 0,
                pacing: None,
                regulator: None,
            },
            release_delay: stream.release_delay,
            pacing_delay: 0,
            promise: stream.claims.iter().map(|claim| claim.latency).max().unwrap_or(0),
            hops: Vec::with_capacity(stream.hops.len()),
        };
        for regulator in regulators {
            flow.check_regulator(regulator, regulators, stream, topology)?;
        }
        for hop in &stream.hops {
            let port = &topology.ports[hop.port];
            let node = &topology.nodes[port.node];
            let regulator = regulators.iter().find(|regulator| regulator.node == node.name);
            let regulator =
                regulator.map(|own| Tokens { rate_bps: own.rate_bps, burst_bytes: own.burst_bytes });
            if !node.shapers.has(Shaper::Priority) {
                return Err(ShaperFault::Lacking(node.name.clone(), Shaper::Priority));
            }
            if stream.shaper == Shaper::Ats && node.forwards && regulator.is_none() {
                return Err(ShaperFault::NoRegulator(node.name.clone()));
            }
            if let Some(tokens) = regulator.filter(|_| !node.forwards) {
                flow.pace(tokens);
            }
            let time =
                i128::from(port.time_for(stream.bytes.hi) + port.send_delay) * i128::from(stream.frames);
            let load = (time * i128::from(port.mbps) * 1_000_000 - 1) / i128::from(stream.period) + 1;
            flow.hops.push(FlowHop {
                port: hop.port,
                feeders: hop.feeders.clone(),
                regulator,
                load_bps: load.min(1 << 42) as i64,
                ready: Span::default(),
                end: Span::default(),
                pattern: flow.source,
            });
        }
        Ok(flow)
    }

    fn check_regulator(
        &self,
        regulator: &Regulator,
        all: &[Regulator],
        stream: &AdmittedStream,
        topology: &Topology,
    ) -> Result<(), ShaperFault> {
        let name = || regulator.node.clone();
        let mut nodes = stream.hops.iter().map(|hop| &topology.nodes[topology.ports[hop.port].node]);
        let node =
            nodes.find(|node| node.name == regulator.node).ok_or_else(|| ShaperFault::OffRoute(name()))?;
        let least = self.mean_tokens(0);
        if !node.shapers.has(Shaper::Ats) {
            Err(ShaperFault::Lacking(name(), Shaper::Ats))
        } else if all.iter().filter(|other| other.node == regulator.node).count() > 1 {
            Err(ShaperFault::TwoRegulators(name()))
        } else if regulator.rate_bps < least.rate_bps {
            Err(ShaperFault::SlowRegulator(name(), regulator.rate_bps, least.rate_bps))
        } else if regulator.burst_bytes < self.bytes.hi as u64 {
            Err(ShaperFault::ShallowRegulator(name(), regulator.burst_bytes, self.bytes.hi as u64))
        } else {
            Ok(())
        }
    }

    /// The slowest bucket that holds back no frame whose delay has varied by `jitter`.
    fn mean_tokens(&self, jitter: Time) -> Tokens {
        let release = (self.bytes.hi * self.source.frames) as u128;
        let period = self.source.period as u128;
        let narrow = |value: u128| u64::try_from(value).unwrap_or(u64::MAX);
        Tokens {
            rate_bps: narrow((release * 8_000_000_000).div_ceil(period)),
            burst_bytes: narrow(release + (release * jitter as u128).div_ceil(period)),
        }
    }

    fn pace(&mut self, tokens: Tokens) {
        let waiting = ((self.bytes.hi * self.source.frames) as u64).saturating_sub(tokens.burst_bytes);
        self.pacing_delay = (u128::from(waiting) * 8_000_000_000).div_ceil(tokens.rate_bps.into()) as Time;
        self.source.pacing = Bucket::new(tokens.rate_bps, tokens.burst_bytes, self.bytes.hi);
        // Smaller frames fit between the largest: one more at each end of a span covers them.
        let unevenness = |bucket: Bucket| if self.has_one_size() { 1 } else { 2 * bucket.gap + 3 };
        self.source.jitter = self.source.pacing.map_or(1, unevenness);
    }

    pub(super) fn has_one_size(&self) -> bool {
        self.bytes.lo == self.bytes.hi
    }

    /// Works out all ages from the `bound` of its queue at each port. `changed` is told of each hop whose pattern
    /// differs, with the earlier one.
    pub(super) fn follow(
        &mut self,
        topology: &Topology,
        bound: impl Fn(usize) -> QueueBound,
        mut changed: impl FnMut(&FlowHop, Pattern),
    ) {
        for index in 0..self.hops.len() {
            let arrivals =
                self.hops[index].feeders.iter().map(|&feeder| self.arrival(feeder, index, topology));
            let ready = arrivals.reduce(Span::hull).unwrap_or(Span::new(0, self.release_delay));
            let jitter = self.source.jitter + rounded_up(ready.width());
            let regulator =
                self.bucket_before(index, topology).or_else(|| self.talkers_credit(index, ready, &bound));
            let pattern = Pattern { jitter, regulator, ..self.source };
            let hop = &mut self.hops[index];
            let soonest = topology.ports[hop.port].time_for(self.bytes.lo);
            hop.ready = ready;
            hop.end = ready.plus(Span::new(soonest, bound(hop.port).stay.max(soonest)));
            let earlier = std::mem::replace(&mut hop.pattern, pattern);
            if earlier != pattern {
                changed(hop, earlier);
            }
        }
    }

    fn arrival(&self, feeder: usize, hop: usize, topology: &Topology) -> Span {
        let from = &self.hops[feeder];
        let ingress = &topology.ports[from.port];
        let egress = &topology.ports[self.hops[hop].port];
        let bridge = &topology.nodes[egress.node];
        let mut received = from.end;
        if let Some(header) = bridge.cut_through_bytes.filter(|_| egress.mbps <= ingress.mbps) {
            let lead = ingress.time_for(self.bytes.lo) - ingress.time_for(header);
            // A frame that is cut or regulated may be stored whole.
            let is_sure = !ingress.can_preempt && !bridge.shapers.has(Shaper::Ats);
            received = received.plus(Span::new(-lead.max(0), if is_sure { -lead } else { -lead.min(0) }));
        }
        // A regulator lets frames go at whole nanoseconds.
        let rounding = Span::new(0, bridge.shapers.has(Shaper::Ats).into());
        received.plus(rounding).plus(bridge.processing.shifted(ingress.propagation))
    }

    /// A frame that has passed a bridge's regulator may still wait for the processing of one in front.
    fn bucket_before(&self, hop: usize, topology: &Topology) -> Option<Bucket> {
        let FlowHop { port, regulator, ref feeders, .. } = self.hops[hop];
        let bridge = &topology.nodes[topology.ports[port].node];
        let tokens = regulator.filter(|_| feeders.len() == 1 && bridge.cut_through_bytes.is_none())?;
        self.bucket_after(tokens, bridge.processing.width())
    }

    /// What has left a talker's credit-based shaper keeps to its idle slope further on, but for the jitter
    /// that it has gained since.
    fn talkers_credit(&self, hop: usize, ready: Span, bound: impl Fn(usize) -> QueueBound) -> Option<Bucket> {
        let first = &self.hops[0];
        let QueueBound { slope_bps, burst, .. } = bound(first.port);
        if slope_bps == 0 || hop == 0 || self.hops[1..].iter().any(|other| other.feeders.is_empty()) {
            return None;
        }
        let burst_bytes = (burst / WORK_OF_BYTE + 1 + self.bytes.hi) as u64;
        self.bucket_after(
            Tokens { rate_bps: slope_bps, burst_bytes },
            rounded_up(ready.width() - first.end.width()),
        )
    }

    fn bucket_after(&self, tokens: Tokens, jitter: Time) -> Option<Bucket> {
        let bucket = Bucket::new(tokens.rate_bps, tokens.burst_bytes, self.bytes.hi)?;
        let unevenness = if self.has_one_size() { 1 } else { bucket.gap + 2 };
        Some(Bucket { head: bucket.head + unevenness + jitter, ..bucket })
    }

    /// A regulator adds nothing to the longest stay in the FIFO queue before it, if the stream has kept
    /// to its bucket on joining that queue (Le Boudec, *A theory of traffic regulators for deterministic
    /// networks with application to interleaved regulators*, 2018, theorem 5). The ages rely on that.
    pub(super) fn check_regulators_are_free(&self, topology: &Topology) -> Result<(), ShaperFault> {
        for hop in &self.hops {
            let Some(own) = hop.regulator else { continue };
            for before in hop.feeders.iter().map(|&feeder| &self.hops[feeder]) {
                // Each ingress port has a bucket of its own.
                let copies = before.feeders.len().max(1) as u64;
                let regulated = before.regulator.map(|tokens| Tokens {
                    rate_bps: tokens.rate_bps.saturating_mul(copies),
                    burst_bytes: tokens.burst_bytes.saturating_mul(copies),
                });
                let released = self.mean_tokens(before.ready.width() + self.pacing_delay);
                let covers =
                    |kept: Tokens| own.rate_bps >= kept.rate_bps && own.burst_bytes >= kept.burst_bytes;
                if !(covers(released) || regulated.is_some_and(covers)) {
                    let node = topology.nodes[topology.ports[hop.port].node].name.clone();
                    let kept = regulated.unwrap_or(released);
                    return Err(ShaperFault::StrictRegulator(node, kept.rate_bps, kept.burst_bytes));
                }
            }
        }
        Ok(())
    }

    /// Latency and jitter at a listener. Any copy may be the one that survives a link failure.
    pub(super) fn worst_case(&self, listener: usize, topology: &Topology) -> (Time, Time) {
        let last_hops = self.hops.iter().filter(|hop| topology.ports[hop.port].peer == listener);
        let arrivals = last_hops.map(|hop| hop.end.shifted(topology.ports[hop.port].propagation));
        let age = arrivals.reduce(Span::hull).unwrap_or_default();
        // Among frames of one size, the nth of each release waits equally long for the bucket.
        let uneven = if self.has_one_size() { self.pacing_delay.min(1) } else { self.pacing_delay };
        (age.hi + self.pacing_delay, age.width() + uneven)
    }

    /// The most frames whose age is within `ages` at one instant.
    pub(super) fn frames_aged(&self, ages: Span) -> i64 {
        match self.has_one_size() {
            true => self.source.count(ages.width()),
            false => Pattern { pacing: None, jitter: self.pacing_delay, ..self.source }.count(ages.width()),
        }
    }
}

fn rounded_up(time: Time) -> Time {
    let step = 1 << (Time::BITS - time.leading_zeros()).saturating_sub(JITTER_DIGITS);
    (time + step - 1) & -step
}
