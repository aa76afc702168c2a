//! The changes that may end a trial's faults, the most promising first.

use std::collections::BTreeSet;

use takt_model::Shaper;
use takt_verifier::{Cause, Fault, Place, QueueFault, Resource};

use super::trial::{Edit, Trial};
use crate::draft::Share;
use crate::problem::{PortId, StreamId};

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

impl<'a> Remedies<'a> {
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
        self.offer(late, Trial::hastened);
        self.offer(late, Trial::raised);
        self.offer(&in_front, Trial::paced);
        self.offer(&in_front, Trial::demoted);
        self.offer(late, Trial::express);
        self.offer(late, Trial::unpaced);
        self.offer(late, |own, id, share| own.rerouted(id, share, trial.bottleneck(share)));
        for &id in late.iter().take(PLACES).filter(|_| late.len() > 1) {
            self.offer(&[id], Trial::hastened);
            self.offer(&[id], Trial::raised);
        }
        for &(port, _) in bottlenecks.iter().take(PLACES) {
            self.relieve(port);
        }
        self.offer(&in_front, Trial::shaped_in_bridges);
    }

    /// `ports` are those of the bridge.
    fn for_memory(&mut self, ports: &[PortId]) {
        let trial = self.trial;
        let crossing = ports.iter().flat_map(|&port| trial.draft.shares.at(port)).map(|(id, _)| id);
        let crossing = Vec::from_iter(crossing.collect::<BTreeSet<_>>());
        self.offer(&crossing, Trial::paced);
        let mut fullest = ports.to_vec();
        let backlog = |port: PortId| {
            let held = |(id, share): (StreamId, &Share)| {
                share.load_bps(trial.demand(id)) as f64 * trial.stay(port, share.queue) as f64
            };
            trial.draft.shares.at(port).map(held).sum::<f64>()
        };
        fullest.sort_by_cached_key(|&port| std::cmp::Reverse((backlog(port) / 1e9) as u64));
        let heavy: Vec<StreamId> = crossing.iter().copied().filter(|&id| trial.is_heavy(id)).collect();
        let light: Vec<StreamId> = crossing.iter().copied().filter(|&id| !trial.is_heavy(id)).collect();
        self.offer(&light, Trial::demoted);
        self.offer(&heavy, Trial::raised);
        for &port in fullest.iter().take(2) {
            self.relieve(port);
        }
        self.offer(&crossing, Trial::shaped_in_bridges);
    }

    /// `excess` is the part of the queue's frames that is too much.
    fn for_full_queue(&mut self, port: PortId, queue: u8, excess: f64) {
        let trial = self.trial;
        let in_queue = trial.draft.shares.at(port).filter(|(_, share)| share.queue == queue);
        let mut streams: Vec<StreamId> = in_queue.map(|(id, _)| id).collect();
        self.offer(&streams, Trial::paced);
        streams.retain(|id| trial.new.contains(id));
        streams.sort_by_cached_key(|&id| trial.slack(id));
        let moving = ((streams.len() as f64 * excess).ceil() as usize + 1).min(streams.len());
        let (tightest, laxest) = (&streams[..moving], &streams[streams.len() - moving..]);
        let frames_in = |queue: u8| {
            let others = trial.draft.shares.at(port).filter(|(_, share)| share.queue == queue);
            others.map(|(id, _)| trial.demand(id).frames).sum::<i64>()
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
            && trial.draft.shares.has_credit(port, queue)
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
            self.offer(&streams, Trial::paced);
            let everywhere: Vec<StreamId> = trial.new.iter().copied().collect();
            self.offer(&everywhere, |own, id, share| own.with_shaper(id, share, Shaper::Ats));
        }
    }

    /// Tries the heaviest streams of a port elsewhere, one at a time.
    fn relieve(&mut self, port: PortId) {
        let trial = self.trial;
        let mut streams: Vec<_> =
            trial.draft.shares.at(port).filter(|(id, _)| trial.new.contains(id)).collect();
        streams.sort_by_key(|&(id, share)| std::cmp::Reverse(share.load_bps(trial.demand(id))));
        let elsewhere = streams
            .into_iter()
            .take(3 * REROUTED)
            .filter_map(|(id, share)| Some((id, trial.rerouted(id, share, port)?)));
        let edits: Vec<Edit> = elsewhere.take(REROUTED).map(|(id, share)| vec![(id, Some(share))]).collect();
        self.edits.extend(edits);
    }

    fn offer(
        &mut self,
        streams: &[StreamId],
        change: impl Fn(&Trial<'a>, StreamId, &Share) -> Option<Share>,
    ) {
        let edit = self.trial.edit(streams, change);
        if !edit.is_empty() && !self.edits.contains(&edit) {
            self.edits.push(edit);
        }
    }
}
