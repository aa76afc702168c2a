//! The car: planned whole, and then given one more stream.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use takt_model::{Scenario, read_file};
use takt_planner::{Options, Planner};
use takt_tests::Row;

use crate::bench::{Bench, Method, median};
use crate::judge::Case;

const FILE: &str = "car.json";
const WHOLE: Duration = Duration::from_millis(50);
const ENTRIES: usize = 128;
const ONE_ADDED: Duration = Duration::from_millis(1);

pub(crate) fn whole(bench: &mut Bench) -> Result<Vec<Row>> {
    let run = bench.plan(&bench.scenarios.join(FILE), Method::PLAIN)?;
    let entries =
        run.plan.ports.iter().map(|list| list.entries.len()).max().context("the plan has no gate list")?;
    Ok(vec![
        Row::new(
            format!("{} of {} admitted", run.admitted(), run.plan.streams.len()),
            "all",
            run.is_complete(),
        ),
        Row::time("in", run.time, WHOLE),
        Row::new(format!("{entries} entries on a port"), format!("at most {ENTRIES}"), entries <= ENTRIES),
    ])
}

pub(crate) fn one_added(bench: &mut Bench) -> Result<Vec<Row>> {
    let twins = add_twins(bench, FILE, Method::PLAIN)?;
    Ok(vec![
        Row::new(
            format!("{} of {} admitted", twins.admitted, twins.tried),
            "all",
            twins.admitted == twins.tried,
        ),
        Row::time("median", twins.median, ONE_ADDED),
        Row::new(format!("{} others moved", twins.moved), "none", twins.moved == 0),
    ])
}

pub(crate) struct Twins {
    pub(crate) tried: usize,
    pub(crate) admitted: usize,
    pub(crate) moved: usize,
    pub(crate) median: Duration,
}

/// A twin of each stream comes in turn, and goes before the next.
pub(crate) fn add_twins(bench: &mut Bench, file: &str, method: Method) -> Result<Twins> {
    let car: Scenario = read_file(&bench.scenarios.join(file))?;
    let options = Options::default();
    let mut planner = Planner::new(car.network)?;
    planner.set_streams(car.streams.clone(), &options)?;
    let before = planner.plan().streams;

    let (mut times, mut admitted, mut moved) = (Vec::new(), 0, 0);
    let mut previous = String::new();
    for mut twin in car.streams {
        planner.remove(&previous);
        twin.name.push_str("-twin");
        previous.clone_from(&twin.name);
        let began = Instant::now();
        let entry = planner.admit(twin, &options)?;
        times.push(began.elapsed());
        admitted += usize::from(entry.schedule().is_some());
        moved += before.iter().filter(|&entry| planner.entry(&entry.name) != Some(entry)).count();
    }
    // The judge needs a minute for a car, so it gets only the plan that all the changes have led to.
    let number = bench.plans.len();
    let scenario = bench.save(&format!("twin-{number}.json"), &planner.scenario())?;
    let plan = bench.save(&format!("twin-{number}-plan.json"), &planner.plan())?;
    bench.plans.push(Case { scenario, plan, runs: method.judge_runs });
    Ok(Twins { tried: times.len(), admitted, moved, median: median(times)? })
}
