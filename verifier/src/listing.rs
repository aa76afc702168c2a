//! Whether a plan lists each stream and each port once.

use std::collections::HashSet;

use takt_model::{Plan, PortName, Scenario};

/// How a plan's lists differ from its scenario.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ListingFault {
    /// The entry matches no stream, or one that an earlier entry has matched.
    #[error("listed twice, or not in the scenario")]
    Surplus,
    /// The refusal has an empty message.
    #[error("refused without a reason")]
    NoReason,
    /// The stream has no entry.
    #[error("not in the plan")]
    Missing,
    /// The port is listed twice.
    #[error("has two gate lists")]
    TwoGateLists,
    /// No link of the network ends at the port.
    #[error("has a gate list, but is not a linked port")]
    UnknownPort,
    /// The same, for a port in `cbs` or `preemption`.
    #[error("has a shaper, but is not a linked port")]
    ShapedUnknownPort,
}

/// The names of the streams that are not listed as they must be.
pub(crate) fn check_streams<'a>(scenario: &'a Scenario, plan: &'a Plan) -> Vec<(&'a String, ListingFault)> {
    let mut faults = Vec::new();
    let mut missing: HashSet<&str> = scenario.streams.iter().map(|stream| stream.name.as_str()).collect();
    for entry in &plan.streams {
        if !missing.remove(entry.name.as_str()) {
            faults.push((&entry.name, ListingFault::Surplus));
        }
        if entry.refusal().is_some_and(|refusal| refusal.message.is_empty()) {
            faults.push((&entry.name, ListingFault::NoReason));
        }
    }
    let unlisted = scenario.streams.iter().filter(|stream| missing.contains(stream.name.as_str()));
    faults.extend(unlisted.map(|stream| (&stream.name, ListingFault::Missing)));
    faults
}

pub(crate) fn repeated_ports(plan: &Plan) -> impl Iterator<Item = &PortName> {
    let mut seen = HashSet::new();
    plan.ports.iter().map(|list| &list.port).filter(move |&port| !seen.insert(port))
}
