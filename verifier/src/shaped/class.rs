//! One queue without windows at one port: its streams, and straight lines around them.

use super::arrivals::{Costs, Group};
use super::busy::{Credit, QueueBound};
use super::closed::Closed;
use super::curve::Work;
use crate::port::QueueFault;
use crate::traffic::Time;

/// No amount of work that is worked with comes near overflow.
pub(super) const MOST_WORK: f64 = (1u64 << 58) as f64;
/// Covers the rounding of sums in floating point.
const SAFELY: f64 = 1.0 + 1e-9;

pub(super) struct Class<'a> {
    pub(super) queue: usize,
    pub(super) groups: Vec<Group<'a>>,
    pub(super) costs: Costs,
    pub(super) smallest: Work,
    pub(super) largest: Work,
    pub(super) is_preemptable: bool,
    /// The longest frame of a lower queue that may have just begun.
    pub(super) blocking: Work,
    pub(super) closed: Option<&'a Closed>,
    pub(super) credit: Option<Credit>,
}

/// A token bucket around some traffic.
#[derive(Clone, Copy, Default)]
pub(super) struct Envelope {
    pub(super) bps: i64,
    pub(super) burst: f64,
}

impl Envelope {
    pub(super) fn and(self, other: Self) -> Self {
        Self { bps: self.bps.saturating_add(other.bps), burst: self.burst + other.burst }
    }

    /// Around the same traffic after a queue in which it stays for so long.
    pub(super) fn delayed(self, stay: Time) -> Self {
        Self { burst: self.burst + self.bps as f64 / 1e6 * stay as f64, ..self }
    }
}

impl Class<'_> {
    /// `plain` are the costs with which each hop's `load_bps` was worked out.
    pub(super) fn envelope(&self, plain: Costs) -> Envelope {
        let mut all = Envelope::default();
        for &(flow, hop) in self.groups.iter().flat_map(|group| &group.members) {
            let cost = self.costs.of_step(flow, &hop.pattern);
            let release = cost as f64 * hop.pattern.frames as f64;
            let bps = match cost == plain.of(flow.bytes.hi) {
                true => hop.load_bps,
                false => (release * 1e6 / hop.pattern.period as f64 * SAFELY).ceil() as i64,
            };
            all = all.and(Envelope { bps, burst: release }.delayed(hop.pattern.jitter));
        }
        all
    }

    /// The classic bounds of a token bucket at a rate-latency server (Le Boudec and Thiran, theorems 1.4.1
    /// and 1.4.2). They stand in where a busy period is too long to follow.
    pub(super) fn linear_bound(
        &self,
        own: Envelope,
        higher: Envelope,
        mbps: i64,
    ) -> Result<QueueBound, QueueFault> {
        let share = |bps: u64, open: Time, cycle: Time| {
            (i128::from(bps) * i128::from(open) / i128::from(cycle)) as i64
        };
        let link = mbps as u64 * 1_000_000;
        let open = self.closed.map_or(link as i64, |closed| share(link, closed.open, closed.cycle));
        if open == 0 {
            return Err(QueueFault::NoWindow(self.queue));
        }
        let left = open.saturating_sub(higher.bps);
        let rate =
            self.credit.map_or(left, |credit| left.min(share(credit.slope_bps, credit.open, credit.cycle)));
        if rate < own.bps {
            return Err(QueueFault::Overloaded(self.queue, own.bps as u64, rate.max(0) as u64));
        }
        let time = |work: f64, bps: i64| work * 1e6 / bps as f64;
        let gaps = self.closed.map_or(0.0, |closed| closed.latency() as f64 * mbps as f64);
        let latency = time(self.blocking as f64 + higher.burst + gaps, left);
        let latency = latency + self.credit.map_or(0.0, |credit| credit.latency as f64);
        let stay = (latency + time(own.burst, rate)) * SAFELY + 2.0;
        let backlog = own.delayed(latency as Time + 1).burst * SAFELY + self.largest as f64;
        if (stay * mbps as f64).max(backlog) > MOST_WORK {
            return Err(QueueFault::Backlog(self.queue));
        }
        Ok(QueueBound {
            stay: stay as Time,
            backlog: backlog as Work,
            burst: 0,
            slope_bps: 0,
            busy: Time::MAX,
        })
    }
}
