//! Taking new streams out of a trial until it holds.

use std::collections::HashMap;

use takt_verifier::{Cause, Fault, Place};

use super::remedies::late_stream;
use super::trial::Trial;
use super::tuning::{REVIEWS_FOR_ONE, REVIEWS_FOR_ROUND, badness, tune};
use super::wandering::{move_windows, wander};
use crate::audit::{culprits, reject};
use crate::problem::{PortId, StreamId};

/// The most reviews that random moves may take before each eviction.
const REVIEWS_FOR_WANDERING: usize = 400;
/// So many streams are tried for each eviction.
const CANDIDATES: usize = 8;
/// A round evicts one more stream for so many faults, and one more for so many earlier evictions.
const FAULTS_FOR_EVICTION: usize = 64;
const EVICTIONS_FOR_ANOTHER: usize = 16;

/// Takes the windows from some of `streams`, until the plan holds.
pub(super) fn evict_windows(trial: &mut Trial, streams: &[StreamId]) {
    loop {
        let faults = tune(trial, REVIEWS_FOR_ONE);
        let Trial { draft, audit, .. } = trial;
        let suspects: Vec<StreamId> = streams.iter().copied().filter(|&id| draft.is_on_wires(id)).collect();
        let culprits = if faults.is_empty() { Vec::new() } else { culprits(draft, &suspects, &faults) };
        if culprits.is_empty() {
            return;
        }
        for (id, fault) in culprits {
            draft.cancel(id);
            reject(draft, id, fault);
        }
        audit.follow_windows(draft, &[]);
    }
}

/// Returns the streams that had to go for the plan to hold.
pub(super) fn tune_and_evict(trial: &mut Trial, reviews: usize) -> Vec<StreamId> {
    let mut evicted = Vec::new();
    let mut at_once = 1;
    loop {
        let left = reviews.saturating_sub(trial.reviews);
        let mut faults = tune(trial, left.min(REVIEWS_FOR_ROUND));
        if !faults.is_empty() && trial.audit.analysis().is_some() {
            if !wander(trial, &faults, (left / 3).min(REVIEWS_FOR_WANDERING)) {
                move_windows(trial, &faults, (left / 4).min(REVIEWS_FOR_WANDERING));
            }
            faults = tune(trial, left.min(REVIEWS_FOR_ONE));
        }
        if faults.is_empty() {
            return evicted;
        }
        let mut going = to_evict(trial, &faults);
        if going.is_empty() {
            going.extend(trial.new.iter().rev().filter(|&&id| trial.draft.shares.of(id).is_some()));
        }
        if going.is_empty() {
            trial.restore();
            return evicted;
        }
        if left > 0 && !trial.budget.is_spent() {
            let tried = going.len().min(CANDIDATES);
            going[..tried].sort_by_cached_key(|&id| badness_without(trial, id).to_bits());
        }
        for id in going.into_iter().take(at_once + faults.len() / FAULTS_FOR_EVICTION) {
            trial.set(id, None);
            evicted.push(id);
        }
        // Without time to tune, twice as many go each round, so that this ends soon.
        at_once = if left == 0 || trial.budget.is_spent() {
            2 * at_once
        } else {
            1 + evicted.len() / EVICTIONS_FOR_ANOTHER
        };
    }
}

fn badness_without(trial: &mut Trial, id: StreamId) -> f64 {
    let share = trial.set(id, None);
    let left = badness(&trial.review());
    trial.set(id, share);
    left
}

/// The new streams with shares, by how much their going would help.
fn to_evict(trial: &Trial, faults: &[Fault]) -> Vec<StreamId> {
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
