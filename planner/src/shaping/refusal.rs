//! Why a stream does not fit beside those with shares, in words.

use takt_model::{FailureCode, Refusal};
use takt_verifier::{Bound, Cause, Fault, Place, QueueFault};

use super::first_share::{NoShare, without_windows};
use super::remedies::late_stream;
use super::trial::Trial;
use crate::draft::Draft;
use crate::problem::{PortId, StreamId, nanos};
use crate::refusal::{no_way, some_of};

const MOST_CONFLICTS: usize = 8;

pub(super) fn for_lack_of_time() -> Refusal {
    let message = "the time limit ended before a share was found for it";
    Refusal::new(FailureCode::BRIDGE_RESOURCES, false, message.to_owned())
}

pub(super) fn for_no_share(draft: &Draft, id: StreamId, why: &NoShare) -> Refusal {
    let NoShare::Queue(port) = *why else {
        let message = "no route was found whose members are apart and follow its path";
        let unproven = || Refusal::new(FailureCode::BRIDGE_RESOURCES, false, message.to_owned());
        return no_way(&draft.topology, &without_windows(draft, id)).unwrap_or_else(unproven);
    };
    let holders = draft.table.reservations_on(port).flat_map(|held| draft.table.reservation(held).streams());
    let names: Vec<&str> = holders.map(|id| draft.registry.stream(id).name.as_str()).collect();
    let name = &draft.topology.ports[port].name;
    let message = format!(
        "no queue that it may use is free of windows up to {name}, which has those of {}",
        some_of(&names)
    );
    let mut refusal = Refusal::new(FailureCode::TRAFFIC_CLASS_BANDWIDTH, false, message);
    refusal.port = Some(name.clone());
    refusal.bound = Some("priority".to_owned());
    refusal.conflicts = names.into_iter().take(MOST_CONFLICTS).map(str::to_owned).collect();
    refusal
}

/// The stream is still in the trial, whose last review has found the fault.
pub(super) fn for_fault(trial: &Trial, id: StreamId, fault: &Fault) -> Refusal {
    let draft = &trial.draft;
    let mut refusal =
        Refusal::new(code(fault), false, format!("at {} with this stream, {}", fault.place, fault.cause));
    let late = late_stream(trial, fault).and_then(|late| Some((late, draft.shares.of(late)?)));
    let mut filling = match (&fault.place, &fault.cause, late) {
        (_, cause, Some((late, share))) => {
            let port = trial.bottleneck(share);
            let name = &draft.topology.ports[port].name;
            let subject = if late == id {
                String::new()
            } else {
                format!("it would break the promise to {}: ", fault.place)
            };
            let stay = nanos(trial.stay(port, share.queue));
            refusal.message =
                format!("{subject}{cause}; frames stay up to {stay} in queue {} of {name}", share.queue);
            refusal.port = Some(name.clone());
            refusal.bound = field(trial, id, cause).filter(|_| late == id).map(str::to_owned);
            heaviest(draft, port, share.queue)
        }
        (_, Cause::Shortage(shortage), _) => {
            let mut streams: Vec<_> = shortage.streams.iter().collect();
            streams.sort_by_key(|(_, amount)| std::cmp::Reverse(*amount));
            streams.into_iter().map(|(name, _)| name.as_str()).collect()
        }
        (Place::Port(name), ..) => {
            draft.topology.port_id(name).map_or_else(Vec::new, |port| heaviest(draft, port, 0))
        }
        _ => Vec::new(),
    };
    if let Place::Port(name) = &fault.place {
        refusal.port = Some(name.clone());
    }
    filling.retain(|&name| name != draft.registry.stream(id).name);
    if !filling.is_empty() {
        refusal.message += &format!("; it is filled by {}", some_of(&filling));
    }
    refusal.conflicts = filling.into_iter().take(MOST_CONFLICTS).map(str::to_owned).collect();
    refusal
}

fn code(fault: &Fault) -> FailureCode {
    match &fault.cause {
        Cause::Bound(_) | Cause::Queue(QueueFault::Diverges(..)) => FailureCode::LATENCY_EXCEEDED,
        Cause::Queue(QueueFault::Overloaded(..) | QueueFault::BestEffort(..)) => FailureCode::BANDWIDTH,
        _ => FailureCode::BRIDGE_RESOURCES,
    }
}

/// The field of the request that is not met.
fn field(trial: &Trial, id: StreamId, cause: &Cause) -> Option<&'static str> {
    let Cause::Bound(broken) = cause else { return None };
    let is_jitter = broken.bound == Bound::Jitter && trial.draft.registry.stream(id).max_jitter_ns.is_some();
    Some(if is_jitter { "max_jitter_ns" } else { trial.draft.registry.demands()[id].latency_field() })
}

/// The streams in the queues of a port from `lowest` up, and then those with windows there.
fn heaviest(draft: &Draft, port: PortId, lowest: u8) -> Vec<&str> {
    let mut ids: Vec<StreamId> =
        draft.shares.at(port).filter(|(_, share)| share.queue >= lowest).map(|(id, _)| id).collect();
    ids.sort_by_key(|&id| std::cmp::Reverse(draft.registry.demands()[id].mean_bps()));
    ids.extend(draft.table.reservations_on(port).flat_map(|held| draft.table.reservation(held).streams()));
    ids.into_iter().map(|id| draft.registry.stream(id).name.as_str()).collect()
}
