//! What weakens a stream's guarantee, in words.

use takt_model::{Excess, GateClosing, Gptp, Origin, Schedule, Stream, StreamStatus};
use takt_planner::Derivation;
use takt_verifier::Warning;

use crate::snapshot::Snapshot;

const UNSET_SHAPERS: &str = "it has no windows, and the devices are not told priority queues, idle slopes, regulators \
                             or preemption; its bounds hold only once those of the plan are set by other means";

/// What follows from the plan, whatever the devices have done with it.
pub(super) fn of_plan(stream: &Stream, schedule: &Schedule, snapshot: &Snapshot) -> Vec<String> {
    let mut warnings = Vec::from_iter(missing_guard_bands(schedule, snapshot));
    if !schedule.shaper.has_windows() {
        warnings.push(UNSET_SHAPERS.to_owned());
    }
    if snapshot.network.gptp.is_some() && schedule.priority == Gptp::QUEUE {
        warnings.push(Warning::SharesGptpQueue(stream.name.clone()).to_string());
    }
    for hop in &schedule.hops {
        if snapshot.ports.get(&hop.port).is_some_and(|gates| f64::from(gates.1.usable_share) == 0.0) {
            warnings.push(Warning::NoBestEffort(hop.port.clone()).to_string());
        }
    }
    warnings
}

fn missing_guard_bands(schedule: &Schedule, snapshot: &Snapshot) -> Option<String> {
    if snapshot.derivation != Derivation::V1.into() {
        return None;
    }
    let overruns = |name: &&str| {
        snapshot
            .network
            .node(name)
            .is_some_and(|node| node.effective_capabilities().closing() == GateClosing::Overrun)
    };
    let mut nodes: Vec<&str> = schedule.hops.iter().map(|hop| hop.port.node()).filter(overruns).collect();
    nodes.sort_unstable();
    nodes.dedup();
    (!nodes.is_empty()).then(|| {
        format!(
            "the gate lists of {} lack guard bands, so best effort can make it miss its window, and their memory \
             and tables are not checked; a repack adds both",
            nodes.join(", ")
        )
    })
}

/// What follows from the stream's traffic.
pub(super) fn of_traffic(stream: &Stream, status: &StreamStatus) -> Vec<String> {
    let mut warnings = Vec::new();
    let counters = status.counters.unwrap_or_default();
    let counted = [
        (
            counters.dropped.saturating_sub(counters.overflowed),
            "dropped for exceeding the stream's size or rate",
        ),
        (counters.overflowed, "dropped at a full queue"),
        (counters.demoted, "sent as best effort for exceeding the stream's size or rate"),
    ];
    for (frames, fate) in counted {
        match frames {
            0 => {}
            1 => warnings.push(format!("1 frame was {fate}")),
            _ => warnings.push(format!("{frames} frames were {fate}")),
        }
    }
    if stream.figures == Origin::Assumed {
        warnings.push("its period, burst or size is assumed, and neither stated nor measured".to_owned());
    }
    if stream.excess == Excess::Demote && status.excess == Some(Excess::Drop) {
        let cause = match stream.udp {
            None => "its talker tags the frames itself".to_owned(),
            Some(_) => format!("that needs an agent at {} and the profile linux", stream.talker),
        };
        warnings.push(format!("its excess is dropped and not demoted: {cause}"));
    }
    warnings
}
