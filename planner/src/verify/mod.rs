//! The worst-case verifier. It reads gate lists, routes and offsets, and shares no code with the
//! scheduler. `docs/timing.md` explains the method.

mod analysis;
mod any_phase;
mod arrivals;
mod claims;
mod contention;
mod devices;
mod fabric;
mod flow;
mod gate;
mod phased;
mod port;
pub(crate) mod radio;
mod traffic;

use std::collections::{HashMap, HashSet};
use std::fmt;

use takt_model::{InputError, Plan, Scenario};

pub(crate) use analysis::{Analysis, Method};

/// One way in which a plan does not hold.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The stream, port or node at fault.
    pub place: String,
    pub cause: String,
}

impl Fault {
    fn new(place: impl fmt::Display, cause: impl Into<String>) -> Self {
        Self { place: place.to_string(), cause: cause.into() }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.cause)
    }
}

/// Judges any plan. It holds if no fault is returned.
///
/// The bounds are safe rather than exact: a plan that holds only by an argument that the verifier
/// cannot make is reported too.
///
/// # Errors
/// If the scenario itself is not sound.
pub fn verify(scenario: &Scenario, plan: &Plan) -> Result<Vec<Fault>, InputError> {
    scenario.validate()?;
    let faults = check_listing(scenario, plan);
    if !faults.is_empty() {
        return Ok(faults);
    }
    let faults = radio::check_all(scenario, plan);
    if !faults.is_empty() {
        return Ok(faults);
    }
    let (scenario, plan) = &scenario.wired(plan);
    // Each method is sound, so one proof is enough.
    let coarse = analyse(scenario, plan, Method::Coarse);
    Ok(if coarse.is_empty() { coarse } else { analyse(scenario, plan, Method::Fine) })
}

fn check_listing(scenario: &Scenario, plan: &Plan) -> Vec<Fault> {
    let mut faults = Vec::new();
    let mut missing: HashSet<&str> = scenario.streams.iter().map(|stream| stream.name.as_str()).collect();
    for entry in &plan.streams {
        if !missing.remove(entry.name.as_str()) {
            faults.push(Fault::new(&entry.name, "listed twice, or not in the scenario"));
        }
        if entry.refusal().is_some_and(|refusal| refusal.message.is_empty()) {
            faults.push(Fault::new(&entry.name, "refused without a reason"));
        }
    }
    let unlisted = scenario.streams.iter().filter(|stream| missing.contains(stream.name.as_str()));
    faults.extend(unlisted.map(|stream| Fault::new(&stream.name, "not in the plan")));
    let mut ports = HashSet::new();
    let repeated = plan.ports.iter().filter(|list| !ports.insert(&list.port));
    faults.extend(repeated.map(|list| Fault::new(&list.port, "has two gate lists")));
    faults
}

fn analyse(scenario: &Scenario, plan: &Plan, method: Method) -> Vec<Fault> {
    let mut analysis = Analysis::new(&scenario.network, method);
    for list in &plan.ports {
        analysis.set_gates(&list.port, Some(list));
    }
    let schedules: HashMap<&str, _> =
        plan.streams.iter().map(|entry| (entry.name.as_str(), entry.schedule())).collect();
    let admitted = scenario
        .streams
        .iter()
        .enumerate()
        .filter_map(|(id, stream)| Some((id, stream, (*schedules.get(stream.name.as_str())?)?)));
    analysis.add(&admitted.collect::<Vec<_>>());
    analysis.settle()
}
