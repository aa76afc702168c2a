//! The changes that may end a trial's faults, the most promising first.

use std::collections::BTreeSet;
use std::sync::Arc;

use fastrand::Rng;
use takt_model::Shaper;
use takt_verifier::{Cause, Fault, Place, QueueFault, Resource};

use super::first_share::{can_pace, rate_within, route, slowest_link, usable_queues, without_windows};
use super::trial::{Edit, Trial};
use crate::draft::Share;
use crate::problem::{Demand, PortId, StreamId, Time};

/// Of the streams at a port, so many of the heaviest are tried on another route.
const REROUTED: usize = 4;
/// The places whose faults get remedies in one round.
const PLACES: usize = 3;

pub(super) fn remedies(trial: &Trial, faults: &[Fault]) -> Vec<Edit> {
    let mut found = Remedies { trial, edits: Vec::new() };
    let topology = &trial.draft.topology;
    let late: Vec<StreamId> = faults.iter().filter_map(|fault| late_stream(trial, fault)).collect();
    if !late.is_empty() {
        found.for_late(&late);
    }
    for fault in faults.iter().filter(|fault| !matches!(fault.place, Place::Stream(_))).take(PLACES) {
        let port = if let Place::Port(name) = &fault.place { topology.port_id(name) } else { None };
        match (&fault.cause, &fault.place, port) {
            (Cause::Shortage(shortage), Place::Node(name), _) if shortage.resource == Resource::Memory => {
                found.for_memory(&topology.nodes[topology.node_id(name)].ports);
            }
            (Cause::Shortage(shortage), _, Some(port)) => {
                if let Resource::Queue(queue) = shortage.resource {
                    found.for_full_queue(
                        port,
                        queue as u8,
                        1.0 - shortage.limit as f64 / shortage.needed as f64,
                    );
                }
            }
            (Cause::Queue(fault), _, Some(port)) => found.for_port(port, fault),
            _ => {}
        }
    }
    found.edits
}

pub(super) fn heavy_streams(trial: &Trial) -> Vec<StreamId> {
    let remedies = Remedies { trial, edits: Vec::new() };
    trial.new.iter().copied().filter(|&id| remedies.is_heavy(id)).collect()
}

/// Paces those of `streams` faster that are late, and slower that have time to spare.
pub(super) fn balanced_rates(trial: &Trial, streams: &[StreamId]) -> Edit {
    let mut found = Remedies { trial, edits: Vec::new() };
    found.offer(
        streams,
        |own, id, share| if trial.slack(id) < 0 { own.hastened(id, share) } else { own.paced(id, share) },
    );
    found.edits.pop().unwrap_or_default()
}

pub(super) fn random_move(trial: &Trial, id: StreamId, random: &mut Rng) -> Option<Edit> {
    let mut found = Remedies { trial, edits: Vec::new() };
    let avoided = random.choice(&trial.draft.shares.of(id)?.route.hops)?.port;
    match random.u8(..4) {
        0 => found.offer(&[id], |own, id, share| own.moved(id, share, true)),
        1 => found.offer(&[id], |own, id, share| own.moved(id, share, false)),
        _ => found.offer(&[id], |own, id, share| own.rerouted(id, share, avoided)),
    }
    found.edits.pop()
}

/// The stream with a share whose promise the fault breaks.
pub(super) fn late_stream(trial: &Trial, fault: &Fault) -> Option<StreamId> {
    let (Place::Stream(name), Cause::Bound(_) | Cause::Setting(_)) = (&fault.place, &fault.cause) else {
        return None;
    };
    let draft = &trial.draft;
    let has_share = |&id: &StreamId| draft.shares.of(id).is_some();
    // A stream that is being tried alone is not listed yet.
    let unlisted =
        || trial.new.iter().copied().filter(has_share).find(|&id| draft.registry.stream(id).name == *name);
    draft.registry.id_of(name).filter(has_share).or_else(unlisted)
}

struct Remedies<'a> {
    trial: &'a Trial<'a>,
    edits: Vec<Edit>,
}

impl Remedies<'_> {
    fn for_late(&mut self, late: &[StreamId]) {
        let trial = self.trial;
        let mut bottlenecks: Vec<(PortId, u8)> = Vec::new();
        for share in late.iter().filter_map(|&id| trial.draft.shares.of(id)) {
            let place = (trial.bottleneck(share), share.queue);
            bottlenecks.extend((!bottlenecks.contains(&place)).then_some(place));
        }
        let in_front = |&(port, queue): &(PortId, u8)| {
            trial.draft.shares.at(port).filter(move |(_, share)| share.queue >= queue).map(|(id, _)| id)
        };
        let in_front: BTreeSet<StreamId> = bottlenecks.iter().flat_map(in_front).collect();
        let in_front: Vec<StreamId> = in_front.into_iter().filter(|id| !late.contains(id)).collect();
        self.offer(late, Self::hastened);
        self.offer(late, |own, id, share| own.moved(id, share, true));
        self.offer(&in_front, Self::paced);
        self.offer(&in_front, Self::demoted);
        self.offer(late, Self::express);
        self.offer(late, Self::unpaced);
        self.offer(late, |own, id, share| own.rerouted(id, share, trial.bottleneck(share)));
        for &id in late.iter().take(PLACES).filter(|_| late.len() > 1) {
            self.offer(&[id], Self::hastened);
            self.offer(&[id], |own, id, share| own.moved(id, share, true));
        }
        for &(port, _) in bottlenecks.iter().take(PLACES) {
            self.relieve(port);
        }
        self.offer(&in_front, |own, id, share| own.shaped_in_bridges(id, share));
    }

    /// `ports` are those of the bridge.
    fn for_memory(&mut self, ports: &[PortId]) {
        let trial = self.trial;
        let crossing = ports.iter().flat_map(|&port| trial.draft.shares.at(port)).map(|(id, _)| id);
        let crossing = Vec::from_iter(crossing.collect::<BTreeSet<_>>());
        self.offer(&crossing, Self::paced);
        let mut fullest = ports.to_vec();
        let backlog = |port: PortId| {
            let held = |(id, share): (StreamId, &Share)| {
                share.load_bps(self.demand(id)) as f64 * trial.stay(port, share.queue) as f64
            };
            trial.draft.shares.at(port).map(held).sum::<f64>()
        };
        fullest.sort_by_cached_key(|&port| std::cmp::Reverse((backlog(port) / 1e9) as u64));
        let heavy: Vec<StreamId> = crossing.iter().copied().filter(|&id| self.is_heavy(id)).collect();
        let light: Vec<StreamId> = crossing.iter().copied().filter(|&id| !self.is_heavy(id)).collect();
        self.offer(&light, Self::demoted);
        self.offer(&heavy, |own, id, share| own.moved(id, share, true));
        for &port in fullest.iter().take(2) {
            self.relieve(port);
        }
        self.offer(&crossing, Self::shaped_in_bridges);
    }

    /// `excess` is the part of the queue's frames that is too much.
    fn for_full_queue(&mut self, port: PortId, queue: u8, excess: f64) {
        let trial = self.trial;
        let in_queue = trial.draft.shares.at(port).filter(|(_, share)| share.queue == queue);
        let mut streams: Vec<StreamId> = in_queue.map(|(id, _)| id).collect();
        self.offer(&streams, Self::paced);
        streams.retain(|id| trial.new.contains(id));
        streams.sort_by_cached_key(|&id| trial.slack(id));
        let moving = ((streams.len() as f64 * excess).ceil() as usize + 1).min(streams.len());
        let (tightest, laxest) = (&streams[..moving], &streams[streams.len() - moving..]);
        let frames_in = |queue: u8| {
            let others = trial.draft.shares.at(port).filter(|(_, share)| share.queue == queue);
            others.map(|(id, _)| self.demand(id).frames).sum::<i64>()
        };
        let mut others: Vec<u8> = (1..8).filter(|&other| other != queue).collect();
        others.sort_by_cached_key(|&other| (frames_in(other), other.abs_diff(queue)));
        for other in others {
            self.offer(if other > queue { tightest } else { laxest }, |own, id, share| {
                own.in_queue(id, share, other)
            });
        }
        self.relieve(port);
    }

    fn for_port(&mut self, port: PortId, fault: &QueueFault) {
        let trial = self.trial;
        let streams: Vec<StreamId> = trial.draft.shares.at(port).map(|(id, _)| id).collect();
        if let QueueFault::Overloaded(queue, ..) | QueueFault::Diverges(queue, _) = *fault
            && trial.draft.shapers(port).idle_slopes_bps[queue].is_some()
        {
            let factor = if let QueueFault::Overloaded(_, needed, left) = *fault {
                1.05 * needed as f64 / left.max(1) as f64
            } else {
                1.5
            };
            self.offer(&streams, |own, _, share| {
                own.faster(share, factor).filter(|_| usize::from(share.queue) == queue)
            });
        }
        self.relieve(port);
        if let QueueFault::Diverges(..) = fault {
            self.offer(&streams, Self::paced);
            let everywhere: Vec<StreamId> = trial.new.iter().copied().collect();
            self.offer(&everywhere, |own, id, share| own.with_shaper(id, share, Shaper::Ats));
        }
    }

    /// Tries the heaviest streams of a port elsewhere, one at a time.
    fn relieve(&mut self, port: PortId) {
        let trial = self.trial;
        let mut streams: Vec<_> =
            trial.draft.shares.at(port).filter(|(id, _)| trial.new.contains(id)).collect();
        streams.sort_by_key(|&(id, share)| std::cmp::Reverse(share.load_bps(self.demand(id))));
        let elsewhere = streams
            .into_iter()
            .take(3 * REROUTED)
            .filter_map(|(id, share)| Some((id, self.rerouted(id, share, port)?)));
        let edits: Vec<Edit> = elsewhere.take(REROUTED).map(|(id, share)| vec![(id, Some(share))]).collect();
        self.edits.extend(edits);
    }

    /// One edit, of all those `streams` that `change` gives another share.
    fn offer(&mut self, streams: &[StreamId], change: impl Fn(&Self, StreamId, &Share) -> Option<Share>) {
        let changed = |&id: &StreamId| {
            let share = self.trial.draft.shares.of(id)?;
            let new = change(self, id, share).filter(|new| new != share)?;
            let keeps_its_entry =
                (&new.route, new.queue, new.shaper) == (&share.route, share.queue, share.shaper);
            (keeps_its_entry || self.trial.new.contains(&id)).then_some((id, Some(new)))
        };
        let edit: Edit = streams.iter().filter_map(changed).collect();
        if !edit.is_empty() && !self.edits.contains(&edit) {
            self.edits.push(edit);
        }
    }

    fn demand(&self, id: StreamId) -> &Demand {
        &self.trial.draft.registry.demands()[id]
    }

    /// Whether it takes a hundredth of its slowest link.
    fn is_heavy(&self, id: StreamId) -> bool {
        let draft = &self.trial.draft;
        draft.shares.of(id).is_some_and(|share| {
            self.demand(id).mean_bps() as f64 > slowest_link(draft, &share.route) / 100.0
        })
    }

    /// The time that its release takes at its rate.
    fn spread(&self, id: StreamId, share: &Share) -> f64 {
        let demand = self.demand(id);
        (demand.frames * demand.wire_bytes * 8) as f64 * 1e9 / share.shaping.rate_bps as f64
    }

    fn faster(&self, share: &Share, factor: f64) -> Option<Share> {
        let rate =
            (share.shaping.rate_bps as f64 * factor).min(slowest_link(self.trial.draft, &share.route)) as u64;
        let mut share = share.clone();
        share.shaping.rate_bps = rate.max(share.shaping.rate_bps);
        Some(share)
    }

    /// With a rate that makes up for its lateness, if it waits for a bucket or for credit.
    fn hastened(&self, id: StreamId, share: &Share) -> Option<Share> {
        let draft = &self.trial.draft;
        let late = -self.trial.slack(id) as f64;
        let has_credit =
            |port: PortId| draft.shapers(port).idle_slopes_bps[usize::from(share.queue)].is_some();
        if share.shaping.paced && late < 0.8 * self.spread(id, share) && share.shaper != Shaper::Cbs {
            let spread = self.spread(id, share);
            let frames = self.demand(id).frames as f64;
            let gained = 1.1 * late * frames / (frames - 1.0).max(1.0) + 0.002 * spread;
            return self.faster(share, spread / (spread - gained).max(0.1 * spread));
        }
        let worst = self.trial.worst_latency(id) as f64;
        let factor = (1.15 * worst / (worst - late).max(1.0)).min(16.0);
        self.faster(share, factor).filter(|_| share.shaping.paced || share.route.ports().any(has_credit))
    }

    /// With its releases spread over most of the time that it can spare.
    fn paced(&self, id: StreamId, share: &Share) -> Option<Share> {
        let draft = &self.trial.draft;
        let talker = &draft.topology.ports[share.route.hops[0].port];
        let slack = self.trial.slack(id) as f64;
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

    fn unpaced(&self, _: StreamId, share: &Share) -> Option<Share> {
        let mut share = share.clone();
        share.shaping.paced = false;
        Some(share)
    }

    /// That saves at most a full frame on each hop.
    fn express(&self, id: StreamId, share: &Share) -> Option<Share> {
        let draft = &self.trial.draft;
        let can_preempt =
            |port: PortId| draft.topology.ports[port].can_preempt && draft.table.ports[port].scheduled == 0;
        let mut share = share.clone();
        let saved: Time = share
            .route
            .ports()
            .filter(|&port| can_preempt(port))
            .map(|port| draft.topology.ports[port].full_frame())
            .sum();
        share.shaping.express |= saved > 0 && 2 * saved >= -self.trial.slack(id);
        Some(share)
    }

    /// In the next queue above or below.
    fn moved(&self, id: StreamId, share: &Share, up: bool) -> Option<Share> {
        let mut queues =
            (1..8).map(|step| if up { share.queue + step } else { share.queue.saturating_sub(step) });
        queues.find_map(|queue| self.in_queue(id, share, queue))
    }

    fn in_queue(&self, id: StreamId, share: &Share, queue: u8) -> Option<Share> {
        let usable = usable_queues(self.trial.draft, id, &share.route).ok()?;
        (queue < 8 && usable >> queue & 1 == 1).then(|| Share { queue, ..share.clone() })
    }

    /// One queue lower, if it can wait for as long as the frames there do.
    fn demoted(&self, id: StreamId, share: &Share) -> Option<Share> {
        let lower = self.moved(id, share, false)?;
        let added = |port: PortId| {
            let below =
                (1..=lower.queue).rev().map(|queue| self.trial.stay(port, queue)).find(|&stay| stay > 0);
            (below.unwrap_or(0) - self.trial.stay(port, share.queue)).max(0)
        };
        let slack = self.trial.slack(id);
        (share.route.ports().map(added).sum::<Time>() < slack && 3 * slack > self.trial.worst_latency(id))
            .then_some(lower)
    }

    fn rerouted(&self, id: StreamId, share: &Share, avoided: PortId) -> Option<Share> {
        let draft = &self.trial.draft;
        let demand = Demand { carrier: share.shaper, ..without_windows(draft, id) };
        let route = route(draft, id, &demand, &[avoided])
            .filter(|route| route.ports().all(|port| port != avoided))?;
        self.in_queue(id, &Share { route: Arc::new(route), ..share.clone() }, share.queue)
    }

    /// A burst that its talker cannot pace is spread by the bridges, and a paced one is kept in shape.
    fn shaped_in_bridges(&self, id: StreamId, share: &Share) -> Option<Share> {
        match share.shaping.paced {
            _ if self.demand(id).frames == 1 || !self.is_heavy(id) => None,
            true => self.with_shaper(id, share, Shaper::Ats),
            false => self.with_shaper(id, share, Shaper::Cbs),
        }
    }

    fn with_shaper(&self, id: StreamId, share: &Share, shaper: Shaper) -> Option<Share> {
        let draft = &self.trial.draft;
        let is_free = draft.registry.stream(id).shaper.is_none();
        let is_offered = share.route.ports().all(|port| draft.topology.ports[port].offers(shaper));
        (is_free && is_offered).then(|| Share { shaper, ..share.clone() })
    }
}
