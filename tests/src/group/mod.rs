//! Judges what the members of a group have recorded. It knows the promises, and nothing of the protocol.

mod crossing;
mod progress;
mod safety;
mod scenarios;

use takt_group::simulation::{History, Setup};

pub use self::safety::check_safety;
pub use self::scenarios::{random_chatter, random_crossing};

/// How much of each promise a history has put to the test.
#[derive(Debug, Default, Clone, Copy)]
pub struct Coverage {
    /// Distinct views that were delivered.
    pub views: usize,
    /// Multicasts that were held to their bound.
    pub timed_messages: usize,
    /// Spans in which a station had to be absent from a membership (Property 9).
    pub exclusions: usize,
    /// Spans in which a station had to be present in one (Property 10).
    pub joins: usize,
    /// Passages through the crossing that were completed.
    pub crossings: usize,
    /// Those of them that were held to their bound, since every station stayed valid.
    pub timed_crossings: usize,
    /// Vehicles that lost their turn while they could still stop.
    pub stops: usize,
}

/// The error names the property that is broken.
pub fn check(setup: &Setup, history: &History, coverage: &mut Coverage) -> Result<(), String> {
    coverage.views += check_safety(&history.records)?;
    progress::check(setup, history, coverage)?;
    crossing::check(setup, history, coverage)?;
    require(history.steps_back == 0, || "the clock: it has stepped back".to_owned())
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), String> {
    holds.then_some(()).ok_or_else(fault)
}
