//! The ways in which one share can be changed. Each is `None` where it does not apply.

use std::sync::Arc;

use takt_model::Shaper;

use super::first_share::{can_pace, rate_within, route, slowest_link, usable_queues, without_windows};
use super::trial::{Edit, Trial};
use crate::draft::Share;
use crate::problem::{Demand, PortId, StreamId, Time};

impl Trial<'_> {
    /// Of all those `streams` that `change` gives another share which they may take.
    pub(super) fn edit(
        &self,
        streams: &[StreamId],
        change: impl Fn(&Self, StreamId, &Share) -> Option<Share>,
    ) -> Edit {
        let changed = |&id: &StreamId| {
            let share = self.draft.shares.of(id)?;
            let new = change(self, id, share).filter(|new| new != share)?;
            let keeps_its_entry =
                (&new.route, new.queue, new.shaper) == (&share.route, share.queue, share.shaper);
            (keeps_its_entry || self.new.contains(&id)).then_some((id, Some(new)))
        };
        streams.iter().filter_map(changed).collect()
    }

    pub(super) fn demand(&self, id: StreamId) -> &Demand {
        &self.draft.registry.demands()[id]
    }

    /// Whether it takes a hundredth of its slowest link.
    pub(super) fn is_heavy(&self, id: StreamId) -> bool {
        let draft = &self.draft;
        draft.shares.of(id).is_some_and(|share| {
            self.demand(id).mean_bps() as f64 > slowest_link(draft, &share.route) / 100.0
        })
    }

    /// The time that its release takes at its rate.
    fn spread(&self, id: StreamId, share: &Share) -> f64 {
        let demand = self.demand(id);
        (demand.frames * demand.wire_bytes * 8) as f64 * 1e9 / share.shaping.rate_bps as f64
    }

    pub(super) fn faster(&self, share: &Share, factor: f64) -> Option<Share> {
        let rate =
            (share.shaping.rate_bps as f64 * factor).min(slowest_link(self.draft, &share.route)) as u64;
        let mut share = share.clone();
        share.shaping.rate_bps = rate.max(share.shaping.rate_bps);
        Some(share)
    }

    /// With a rate that makes up for its lateness, if it waits for a bucket or for credit.
    pub(super) fn hastened(&self, id: StreamId, share: &Share) -> Option<Share> {
        let draft = &self.draft;
        let late = -self.slack(id) as f64;
        let has_credit = |port: PortId| draft.shares.has_credit(port, share.queue.into());
        if share.shaping.paced && late < 0.8 * self.spread(id, share) && share.shaper != Shaper::Cbs {
            let spread = self.spread(id, share);
            let frames = self.demand(id).frames as f64;
            let gained = 1.1 * late * frames / (frames - 1.0).max(1.0) + 0.002 * spread;
            return self.faster(share, spread / (spread - gained).max(0.1 * spread));
        }
        let worst = self.worst_latency(id) as f64;
        let factor = (1.15 * worst / (worst - late).max(1.0)).min(16.0);
        self.faster(share, factor).filter(|_| share.shaping.paced || share.route.ports().any(has_credit))
    }

    /// With its releases spread over most of the time that it can spare.
    pub(super) fn paced(&self, id: StreamId, share: &Share) -> Option<Share> {
        let draft = &self.draft;
        let talker = &draft.topology.ports[share.route.hops[0].port];
        let slack = self.slack(id) as f64;
        // Credit would hold back every stream of the talker's queue.
        let is_own = share.shaping.paced || talker.shapers.has(Shaper::Ats) || self.is_heavy(id);
        if self.demand(id).frames == 1 || slack <= 0.0 || !can_pace(draft, share) || !is_own {
            return None;
        }
        let spread = if share.shaping.paced { self.spread(id, share) } else { 0.0 };
        let mut new = share.clone();
        new.shaping.paced = true;
        new.shaping.rate_bps = rate_within(draft, id, &share.route, spread + 0.7 * slack);
        let is_worth_it =
            !share.shaping.paced || (new.shaping.rate_bps as f64) < 0.99 * share.shaping.rate_bps as f64;
        is_worth_it.then_some(new)
    }

    pub(super) fn unpaced(&self, _: StreamId, share: &Share) -> Option<Share> {
        let mut share = share.clone();
        share.shaping.paced = false;
        Some(share)
    }

    /// That saves at most a full frame on each hop.
    pub(super) fn express(&self, id: StreamId, share: &Share) -> Option<Share> {
        let draft = &self.draft;
        let can_preempt =
            |port: PortId| draft.topology.ports[port].can_preempt && draft.table.ports[port].scheduled == 0;
        let mut share = share.clone();
        let saved: Time = share
            .route
            .ports()
            .filter(|&port| can_preempt(port))
            .map(|port| draft.topology.ports[port].full_frame())
            .sum();
        share.shaping.express |= saved > 0 && 2 * saved >= -self.slack(id);
        Some(share)
    }

    pub(super) fn raised(&self, id: StreamId, share: &Share) -> Option<Share> {
        (share.queue + 1..8).find_map(|queue| self.in_queue(id, share, queue))
    }

    pub(super) fn lowered(&self, id: StreamId, share: &Share) -> Option<Share> {
        (1..share.queue).rev().find_map(|queue| self.in_queue(id, share, queue))
    }

    pub(super) fn in_queue(&self, id: StreamId, share: &Share, queue: u8) -> Option<Share> {
        let usable = usable_queues(self.draft, id, &share.route).ok()?;
        (usable >> queue & 1 == 1).then(|| Share { queue, ..share.clone() })
    }

    /// One queue lower, if it can wait for as long as the frames there do.
    pub(super) fn demoted(&self, id: StreamId, share: &Share) -> Option<Share> {
        let lower = self.lowered(id, share)?;
        let added = |port: PortId| {
            let below = (1..=lower.queue).rev().map(|queue| self.stay(port, queue)).find(|&stay| stay > 0);
            (below.unwrap_or(0) - self.stay(port, share.queue)).max(0)
        };
        let slack = self.slack(id);
        (share.route.ports().map(added).sum::<Time>() < slack && 3 * slack > self.worst_latency(id))
            .then_some(lower)
    }

    pub(super) fn rerouted(&self, id: StreamId, share: &Share, avoided: PortId) -> Option<Share> {
        let draft = &self.draft;
        let demand = Demand { carrier: share.shaper, ..without_windows(draft, id) };
        let route = route(draft, id, &demand, &[avoided])
            .filter(|route| route.ports().all(|port| port != avoided))?;
        self.in_queue(id, &Share { route: Arc::new(route), ..share.clone() }, share.queue)
    }

    /// A burst that its talker cannot pace is spread by the bridges, and a paced one is kept in shape.
    pub(super) fn shaped_in_bridges(&self, id: StreamId, share: &Share) -> Option<Share> {
        match share.shaping.paced {
            _ if self.demand(id).frames == 1 || !self.is_heavy(id) => None,
            true => self.with_shaper(id, share, Shaper::Ats),
            false => self.with_shaper(id, share, Shaper::Cbs),
        }
    }

    pub(super) fn with_shaper(&self, id: StreamId, share: &Share, shaper: Shaper) -> Option<Share> {
        let draft = &self.draft;
        let is_free = draft.registry.stream(id).shaper.is_none();
        let is_offered = share.route.ports().all(|port| draft.topology.ports[port].offers(shaper));
        (is_free && is_offered).then(|| Share { shaper, ..share.clone() })
    }
}
