//! Local search towards a plan that holds, with the verifier as its judge.

use std::collections::HashMap;

use takt_verifier::{Cause, Fault, Place, QueueFault};

use super::remedies::{late_stream, remedies};
use super::trial::Trial;
use crate::problem::{PortId, StreamId};

/// A remedy is kept if it leaves at most this part of the badness.
const PROGRESS: f64 = 0.995;

/// Applies remedies for as long as they help, with at most so many `reviews`. Returns the faults that are left.
/// The verifier's state is then that of the draft.
pub(super) fn tune(trial: &mut Trial, reviews: usize) -> Vec<Fault> {
    let last = trial.reviews + reviews;
    let may_go_on = |trial: &Trial| trial.reviews < last && !trial.budget.is_spent();
    let mut faults = trial.review();
    'rounds: while !faults.is_empty() && trial.audit.analysis().is_some() && may_go_on(trial) {
        let mut is_current = true;
        for edit in remedies(trial, &faults) {
            if !may_go_on(trial) {
                break;
            }
            let inverse = trial.apply(edit);
            let left = trial.review();
            if trial.audit.analysis().is_some() && badness(&left) < PROGRESS * badness(&faults) {
                faults = left;
                continue 'rounds;
            }
            trial.apply(inverse);
            is_current = false;
        }
        return if is_current { faults } else { trial.review() };
    }
    faults
}

/// How far a plan is from holding. A queue without any bound is worse than all that is merely late.
pub(super) fn badness(faults: &[Fault]) -> f64 {
    let excess = |needed: u64, limit: u64| (needed.max(1) as f64 / limit.max(1) as f64).ln().max(0.0);
    let of = |fault: &Fault| match &fault.cause {
        Cause::Bound(broken) => 0.05 + excess(broken.worst.0, broken.limit.0),
        Cause::Shortage(shortage) => 0.2 + 10.0 * excess(shortage.needed, shortage.limit),
        Cause::Setting(_) => 1.0,
        Cause::Queue(QueueFault::Overloaded(_, needed, left)) => 1e6 * (1.0 + 5.0 * excess(*needed, *left)),
        _ => 1e6,
    };
    faults.iter().map(of).sum()
}

/// The new streams with shares, by how much their going would help.
pub(super) fn to_evict(trial: &Trial, faults: &[Fault]) -> Vec<StreamId> {
    let draft = &trial.draft;
    let topology = &draft.topology;
    let mut blame: HashMap<StreamId, f64> = HashMap::new();
    let mut hopeless = Vec::new();
    for fault in faults {
        let weight = badness(std::slice::from_ref(fault));
        let late = late_stream(trial, fault).and_then(|id| Some((id, draft.shares.of(id)?)));
        let (ports, lowest): (Vec<PortId>, u8) = match (&fault.place, late) {
            (_, Some((_, share))) => (vec![trial.bottleneck(share)], share.queue),
            (Place::Port(name), _) => (Vec::from_iter(topology.port_id(name)), 0),
            (Place::Node(name), _) => (topology.nodes[topology.node_id(name)].ports.clone(), 0),
            (Place::Stream(name), _) => {
                hopeless.extend(trial.new.iter().filter(|&&id| draft.registry.stream(id).name == *name));
                continue;
            }
            _ => continue,
        };
        let is_of_load = matches!(fault.cause, Cause::Queue(_));
        let mut parts: Vec<(StreamId, f64)> = Vec::new();
        for port in ports {
            for (id, share) in draft.shares.at(port).filter(|(_, share)| share.queue >= lowest) {
                // What it can put into the queue: a release at once, or its rate for as long as frames stay.
                let demand = &draft.registry.demands()[id];
                let at_once =
                    (8 * demand.wire_bytes * if share.shaping.paced { 1 } else { demand.frames }) as f64;
                let in_stay = share.load_bps(demand) as f64 * trial.stay(port, share.queue) as f64 / 1e9;
                parts.push((id, if is_of_load { demand.mean_bps() as f64 } else { at_once + in_stay }));
            }
        }
        let all: f64 = parts.iter().map(|(_, part)| part).sum();
        for (id, part) in parts {
            *blame.entry(id).or_default() += weight * part / all;
        }
        if let Some((id, _)) = late {
            *blame.entry(id).or_default() += weight;
        }
    }
    let is_evictable = |id: &StreamId| trial.new.contains(id) && draft.shares.of(*id).is_some();
    hopeless.retain(is_evictable);
    if !hopeless.is_empty() {
        return hopeless;
    }
    let mut ranked: Vec<(StreamId, f64)> = blame.into_iter().filter(|(id, _)| is_evictable(id)).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1).then(b.0.cmp(&a.0)));
    ranked.into_iter().map(|(id, _)| id).collect()
}
