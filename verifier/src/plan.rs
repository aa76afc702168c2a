//! All checks of a whole plan, in their order.

use std::collections::{BTreeMap, HashMap};

use takt_model::{InputError, Plan, Regulator, Scenario};

use crate::analysis::{Analysis, Method};
use crate::fault::{Fault, Place};
use crate::listing::{self, ListingFault};
use crate::radio;
use crate::shaped::{self, ShaperFault};

/// Judges any plan. It holds if no fault is returned.
///
/// The bounds are safe rather than exact: a plan that holds only by an argument that the verifier
/// cannot make is reported too.
///
/// # Errors
/// If the scenario itself is not sound.
pub fn verify(scenario: &Scenario, plan: &Plan) -> Result<Vec<Fault>, InputError> {
    let faults = check_form(scenario, plan)?;
    if !faults.is_empty() {
        return Ok(faults);
    }
    let (scenario, plan) = &scenario.wired(plan);
    // Each method is sound, so one proof is enough.
    let (_, coarse) = analyse(scenario, plan, Method::Coarse);
    Ok(if coarse.is_empty() || plan.ports.is_empty() {
        coarse
    } else {
        Fault::more_telling(coarse, analyse(scenario, plan, Method::Fine).1)
    })
}

/// The checks that need no analysis of the wired network.
pub(crate) fn check_form(scenario: &Scenario, plan: &Plan) -> Result<Vec<Fault>, InputError> {
    scenario.validate()?;
    let faults = check_listing(scenario, plan);
    Ok(if faults.is_empty() { check_radio(scenario, plan) } else { faults })
}

fn check_listing(scenario: &Scenario, plan: &Plan) -> Vec<Fault> {
    let streams = listing::check_streams(scenario, plan)
        .into_iter()
        .map(|(name, cause)| Fault::new(Place::Stream(name.clone()), cause));
    let ports = listing::repeated_ports(plan)
        .map(|port| Fault::new(Place::Port(port.clone()), ListingFault::TwoGateLists));
    streams.chain(ports).collect()
}

fn check_radio(scenario: &Scenario, plan: &Plan) -> Vec<Fault> {
    let found = radio::check_all(scenario, plan);
    let streams =
        found.streams.into_iter().map(|(name, cause)| Fault::new(Place::Stream(name.clone()), cause));
    let channels =
        found.channels.into_iter().map(|(name, cause)| Fault::new(Place::Channel(name.clone()), cause));
    streams.chain(channels).collect()
}

pub(crate) fn analyse(scenario: &Scenario, plan: &Plan, method: Method) -> (Analysis, Vec<Fault>) {
    let mut analysis = Analysis::new(&scenario.network, method);
    for list in &plan.ports {
        analysis.set_gates(&list.port, Some(list));
    }
    let mut faults = Vec::new();
    match shaped::by_port(plan) {
        Ok(ports) => ports.into_iter().for_each(|(port, shapers)| analysis.set_shapers(port, &shapers)),
        Err((port, cause)) => faults.push(Fault::new(Place::Port(port.clone()), cause)),
    }
    let schedules: HashMap<&str, _> =
        plan.streams.iter().map(|entry| (entry.name.as_str(), entry.schedule())).collect();
    let admitted = scenario
        .streams
        .iter()
        .enumerate()
        .filter_map(|(id, stream)| Some((id, stream, (*schedules.get(stream.name.as_str())?)?)));
    let mut regulators: BTreeMap<&str, Vec<Regulator>> = BTreeMap::new();
    for regulator in &plan.ats {
        regulators.entry(&regulator.stream).or_default().push(regulator.clone());
    }
    let (with_windows, shaped): (Vec<_>, Vec<_>) =
        admitted.partition(|(_, _, schedule)| schedule.shaper.has_windows());
    for (id, stream, schedule) in shaped {
        analysis.add_shaped(
            id,
            stream,
            schedule,
            &regulators.remove(stream.name.as_str()).unwrap_or_default(),
        );
    }
    analysis.add(&with_windows);
    let stray = |name: &str| Fault::new(Place::Stream(name.to_owned()), ShaperFault::StrayRegulator);
    faults.extend(regulators.into_keys().map(stray));
    faults.extend(analysis.settle());
    if faults.is_empty() {
        let ids: HashMap<&str, usize> =
            scenario.streams.iter().map(|stream| stream.name.as_str()).zip(0..).collect();
        for reservation in &plan.reservations {
            let held = reservation.streams.iter().filter_map(|name| ids.get(name.as_str()));
            faults.extend(held.filter_map(|&id| analysis.check_reservation(id, reservation)));
        }
    }
    (analysis, faults)
}
