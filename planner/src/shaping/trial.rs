//! A request under way: changes to the draft, and what the verifier says of them.

use std::collections::{BTreeMap, BTreeSet};

use takt_verifier::Fault;

use crate::audit::Audit;
use crate::draft::{Draft, Share, promise_share};
use crate::problem::{PortId, StreamId, Time};
use crate::run::Budget;

/// Streams, each with the share that it is to have.
pub(super) type Edit = Vec<(StreamId, Option<Share>)>;

pub(super) struct Trial<'a> {
    pub(super) draft: &'a mut Draft,
    pub(super) audit: &'a mut Audit,
    pub(super) budget: &'a Budget,
    /// The streams of the request. Of any other, only the `shaping` may change.
    pub(super) new: BTreeSet<StreamId>,
    /// How often the verifier has been asked. Effort is counted in that, so that a plan does not depend on
    /// the clock.
    pub(super) reviews: usize,
    /// The shares that the edited streams had when this was last cleared.
    pub(super) originals: BTreeMap<StreamId, Option<Share>>,
}

impl<'a> Trial<'a> {
    pub(super) fn new(
        draft: &'a mut Draft,
        audit: &'a mut Audit,
        new: &[StreamId],
        budget: &'a Budget,
    ) -> Self {
        Self {
            draft,
            audit,
            budget,
            new: new.iter().copied().collect(),
            reviews: 0,
            originals: BTreeMap::new(),
        }
    }

    pub(super) fn review(&mut self) -> Vec<Fault> {
        self.reviews += 1;
        self.audit.review(self.draft)
    }

    /// Returns the edit that takes it back.
    pub(super) fn apply(&mut self, edit: Edit) -> Edit {
        let mut inverse: Edit = edit.into_iter().map(|(id, share)| (id, self.set(id, share))).collect();
        inverse.reverse();
        inverse
    }

    pub(super) fn set(&mut self, id: StreamId, share: Option<Share>) -> Option<Share> {
        let old = self.draft.set_share(id, share);
        self.originals.entry(id).or_insert_with(|| old.clone());
        if self.new.contains(&id) {
            match self.draft.shares.of(id) {
                Some(_) => promise_share(self.draft, id, Time::MAX),
                None => self.draft.registry.forget_entry(id),
            }
        }
        old
    }

    /// Takes back every edit since `originals` were cleared.
    pub(super) fn restore(&mut self) {
        let originals = std::mem::take(&mut self.originals);
        self.apply(originals.into_iter().collect());
        self.originals.clear();
    }

    /// The longest latency at any listener, by the last review.
    pub(super) fn worst_latency(&self, id: StreamId) -> Time {
        let worst_cases = self.audit.analysis().map(|analysis| analysis.worst_cases(id)).unwrap_or_default();
        worst_cases.iter().map(|worst| worst.latency_ns.0 as Time).max().unwrap_or(0)
    }

    /// By how much its latency or its jitter may still grow; below 0 if it is late.
    pub(super) fn slack(&self, id: StreamId) -> Time {
        let worst_cases = self.audit.analysis().map(|analysis| analysis.worst_cases(id)).unwrap_or_default();
        let demand = &self.draft.registry.demands()[id];
        let slacks = worst_cases.iter().enumerate().map(|(index, worst)| {
            let limit = demand.limit(index);
            (limit.latency - worst.latency_ns.0 as Time).min(limit.jitter - worst.jitter_ns.0 as Time)
        });
        slacks.min().unwrap_or(0)
    }

    pub(super) fn stay(&self, port: PortId, queue: u8) -> Time {
        let name = &self.draft.topology.ports[port].name;
        self.audit.analysis().map_or(0, |analysis| analysis.longest_stay(name, queue).0 as Time)
    }

    /// The port at which a share's frames can stay longest.
    pub(super) fn bottleneck(&self, share: &Share) -> PortId {
        let has_own_wait =
            |&port: &PortId| share.shaping.paced && share.needs_credit(&self.draft.topology.ports[port]);
        let ports = share.route.ports().filter(|port| !has_own_wait(port));
        ports.max_by_key(|&port| self.stay(port, share.queue)).unwrap_or(share.route.hops[0].port)
    }
}
