//! A short search for a run that breaks a plan.

use std::collections::BTreeSet;
use std::fmt;

use takt_model::{Nanos, Plan, Scenario};

use crate::aim::aim_at_each;
use crate::outage::Outage;
use crate::run::{self, Trial};
use crate::setup::Setup;
use crate::tally::Tallies;
use crate::{Cut, Error, Options, Reception, Verdict};

const UNCUT_RUNS: usize = 7;
/// The transmissions of one run.
const BUDGET: f64 = 4_000.0;

/// A promise that a run broke.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Breach {
    /// What the listener saw, up to and including that run.
    pub reception: Reception,
    /// The link that was down in that run.
    pub cut: Option<Cut>,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Reception { stream, listener, sent, lost, latency_bound_ns, jitter_bound_ns, verdict, latency } =
            &self.reception;
        write!(f, "{stream} to {listener}: {verdict}; {lost} of {sent} frames lost")?;
        if let Some(seen) = latency {
            write!(f, ", latency {} of {latency_bound_ns}", seen.max_ns)?;
            write!(f, ", jitter {} of {jitter_bound_ns}", seen.jitter_ns)?;
        }
        self.cut.iter().try_for_each(|cut| write!(f, ", with {} cut after {}", cut.port, cut.from))
    }
}

/// Tries one nominal run, six disturbed ones, and one more for each link of a redundant stream with
/// that link cut, and then aims at some streams without windows. Best effort blocks a port wherever its gate allows. Jitter counts across all runs,
/// and a listener that is [cut off](Verdict::CutOff) is no breach. `None` is a sample, not a proof.
pub fn check(scenario: &Scenario, plan: &Plan, seed: u64) -> Result<Option<Breach>, Error> {
    let options = Options { seed, ..Options::default() };
    let (scenario, plan) = &scenario.wired(plan);
    let setup = Setup::new(scenario, plan, &options)?;
    let redundant = setup.flows.iter().filter(|flow| flow.is_redundant());
    let links: BTreeSet<usize> = redundant.flat_map(|flow| &flow.hops).map(|hop| hop.port / 2).collect();
    let duration = setup.workload.duration(0, BUDGET);
    setup.workload.afford(duration, UNCUT_RUNS + links.len()).map_err(Error::Options)?;
    // Failing during the run also tries the frames that are under way then.
    let cut = |link: usize| Some(Cut::new(scenario.network.links[link].a.clone(), Nanos(duration / 4)));
    let cuts = std::iter::repeat_n(None, UNCUT_RUNS).chain(links.into_iter().map(cut));
    let mut tallies = setup.tallies();
    for (number, cut) in (0..).zip(cuts) {
        let outage = Outage::new(&setup.topology, cut.as_slice()).map_err(Error::Options)?;
        run::run(
            &setup,
            &Trial { number, duration, outage: &outage, hostile: true, aim: None },
            &mut tallies,
        )?;
        if let Some(reception) = broken(&setup, &tallies) {
            return Ok(Some(Breach { reception, cut }));
        }
    }
    let outage = Outage::new(&setup.topology, &[]).map_err(Error::Options)?;
    aim_at_each(&setup, &outage, UNCUT_RUNS as f64 * BUDGET, &mut tallies)?;
    Ok(broken(&setup, &tallies).map(|reception| Breach { reception, cut: None }))
}

fn broken(setup: &Setup, tallies: &Tallies) -> Option<Reception> {
    let mut receptions =
        setup.flows.iter().zip(&tallies.flows).flat_map(|(flow, tally)| tally.receptions(flow));
    receptions.find(|at| !at.verdict.holds() && at.verdict != Verdict::CutOff)
}
