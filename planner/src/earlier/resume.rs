//! Carrying on from a stored plan, exactly as it is.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use takt_model::{GateList, InputError, Plan, PlannedStream, Scenario};
use takt_verifier::{Analysis, Method};

use super::stored::{on_stored_route, rebuild, stored_share, suits};
use crate::audit::Audit;
use crate::draft::Draft;
use crate::problem::StreamId;

/// Fills an empty draft with the plan of a valid scenario.
pub(crate) fn resume(
    draft: &mut Draft,
    audit: &mut Audit,
    scenario: &Scenario,
    plan: &Plan,
) -> Result<(), InputError> {
    take_entries(draft, scenario, plan)?;
    take_reservations(draft, plan)?;
    audit.gate_lists.follow_journal(draft);
    draft.table.journal.clear();
    let mut whole = Plan::new(plan.streams.clone(), audit.gate_lists.all().cloned().collect());
    draft.add_shapers_to(&mut whole);
    draft.unreviewed = Default::default();
    let assumed = match draft.derivation.assumed(&scenario.network) {
        Cow::Borrowed(_) => Cow::Borrowed(scenario),
        Cow::Owned(network) => Cow::Owned(Scenario::new(network, scenario.streams.clone())),
    };
    let faults = takt_verifier::verify(&assumed, &whole)?;
    if let Some(fault) = faults.iter().find(|fault| draft.derivation.answers_for(fault)) {
        return Err(InputError::new(fault.place.to_string(), fault.cause.to_string()));
    }
    let is_stated = !(plan.cbs.is_empty() && plan.ats.is_empty() && plan.preemption.is_empty());
    if is_stated && (&plan.cbs, &plan.ats, &plan.preemption) != (&whole.cbs, &whole.ats, &whole.preemption) {
        return Err(InputError::new(
            "reservations",
            "the plan's cbs, ats and preemption do not follow from them",
        ));
    }
    let is_derived = |list: &GateList| {
        draft.topology.port_id(&list.port).is_some_and(|port| audit.gate_lists.of(port) == Some(list))
    };
    match plan.ports.iter().position(|list| !is_derived(list)) {
        Some(index) => {
            Err(InputError::new(format!("ports[{index}]"), "the gate list differs from the reservations"))
        }
        None => Ok(()),
    }
}

fn take_entries(draft: &mut Draft, scenario: &Scenario, plan: &Plan) -> Result<(), InputError> {
    let form = Analysis::new(&scenario.network, Method::Coarse);
    let entries: HashMap<&str, &PlannedStream> =
        plan.streams.iter().map(|entry| (entry.name.as_str(), entry)).collect();
    for stream in &scenario.streams {
        let unfit = || InputError::new("streams", format!("{} has no entry that suits it", stream.name));
        let entry = entries.get(stream.name.as_str()).ok_or_else(unfit)?;
        let id = draft.hold(stream.clone(), entry.schedule());
        if entry.schedule().is_some_and(|schedule| !suits(draft, id, schedule, &form)) {
            return Err(unfit());
        }
        draft.registry.list(id);
        draft.registry.decide(id, entry.outcome.clone());
    }
    Ok(())
}

fn take_reservations(draft: &mut Draft, plan: &Plan) -> Result<(), InputError> {
    for (index, stored) in plan.reservations.iter().enumerate() {
        if let Some((id, share)) = stored_share(draft, stored) {
            draft.set_share(id, Some(share));
            continue;
        }
        let routed_streams: Option<_> =
            stored.streams.iter().map(|name| on_stored_route(draft, name)).collect();
        let Some((_, reservation)) = routed_streams.and_then(|streams| rebuild(draft, stored, streams))
        else {
            return Err(InputError::new(
                format!("reservations[{index}]"),
                "it does not match the streams that it names",
            ));
        };
        draft.table.add(&draft.topology, Arc::new(reservation));
    }
    let is_unserved = |&id: &StreamId| draft.registry.schedule(id).is_some() && draft.service(id).is_none();
    match draft.registry.ids().find(is_unserved) {
        Some(id) => {
            let name = &draft.registry.stream(id).name;
            Err(InputError::new(
                "reservations",
                format!("{name} has none, so other streams cannot be fitted around it"),
            ))
        }
        None => Ok(()),
    }
}
