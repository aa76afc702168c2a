//! A plan's idle slopes, regulators and preemption, checked and numbered.

use std::collections::HashMap;

use takt_model::{InputError, Plan};

use crate::credit::OpenTime;
use crate::error::{between, require};
use crate::flow::Flow;
use crate::topology::Topology;

#[derive(Clone, Default)]
pub(crate) struct PortShapers {
    /// Each queue with an idle slope.
    pub(crate) credits: Vec<(usize, u64, OpenTime)>,
    pub(crate) preemptable: u8,
}

/// A token bucket, as in 802.1Q, 8.6.11.3. It keeps the time at which it is, or was last, full.
#[derive(Clone, Copy)]
pub(crate) struct Bucket {
    rate_bps: u128,
    burst_bytes: u128,
    /// Times the rate, so that nothing is rounded.
    full_at: u128,
}

impl Bucket {
    /// When a frame that is in front at `time` may go on.
    pub(crate) fn pass(&mut self, time: u64, wire_bytes: u32) -> u64 {
        let cost = |bytes: u128| bytes * 8_000_000_000;
        let own = cost(wire_bytes.into());
        let passes = (u128::from(time) * self.rate_bps)
            .max((self.full_at + own).saturating_sub(cost(self.burst_bytes)));
        self.full_at = self.full_at.max(passes) + own;
        passes.div_ceil(self.rate_bps).min(u128::from(u64::MAX / 4)) as u64
    }
}

#[derive(Default)]
pub(crate) struct Shapers {
    pub(crate) ports: Vec<PortShapers>,
    /// By flow and node.
    pub(crate) buckets: HashMap<(usize, usize), Bucket>,
}

impl Shapers {
    pub(crate) fn none(topology: &Topology) -> Self {
        Self { ports: vec![PortShapers::default(); topology.ports.len()], ..Self::default() }
    }

    pub(crate) fn new(plan: &Plan, topology: &Topology, flows: &[Flow]) -> Result<Self, InputError> {
        let mut shapers = Self::none(topology);
        for (i, shaper) in plan.cbs.iter().enumerate() {
            let place = |field: &str| format!("cbs[{i}].{field}");
            let port = topology.port(&shaper.port, &place("port"))?;
            let (egress, queue) = (&topology.ports[port], usize::from(shaper.queue));
            between(&place("queue"), shaper.queue.into(), 1, 7)?;
            between(
                &place("idle_slope_bps"),
                shaper.idle_slope_bps,
                1,
                u64::from(egress.link.mbps) * 1_000_000,
            )?;
            let credits = &mut shapers.ports[port].credits;
            require(credits.iter().all(|credit| credit.0 != queue), &place("queue"), || {
                "it is listed twice".to_owned()
            })?;
            credits.push((queue, shaper.idle_slope_bps, OpenTime::new(egress.list, queue)));
        }
        for (i, preemption) in plan.preemption.iter().enumerate() {
            let place = format!("preemption[{i}].port");
            let port = topology.port(&preemption.port, &place)?;
            require(topology.ports[port].link.preemption, &place, || {
                format!("the link at {} has no preemption", preemption.port)
            })?;
            shapers.ports[port].preemptable = preemption.preemptable;
        }
        let ids: HashMap<&str, usize> = flows.iter().map(|flow| flow.name).zip(0..).collect();
        for (i, regulator) in plan.ats.iter().enumerate() {
            let place = |field: &str| format!("ats[{i}].{field}");
            let unknown = || {
                InputError::new(place("stream"), format!("the plan admits no stream {:?}", regulator.stream))
            };
            let flow = *ids.get(regulator.stream.as_str()).ok_or_else(unknown)?;
            between(&place("rate_bps"), regulator.rate_bps, 1, 1 << 60)?;
            let bucket = Bucket {
                rate_bps: regulator.rate_bps.into(),
                burst_bytes: regulator.burst_bytes.into(),
                full_at: 0,
            };
            shapers.buckets.insert((flow, topology.node(&regulator.node, &place("node"))?), bucket);
        }
        Ok(shapers)
    }
}
