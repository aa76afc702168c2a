//! `make bench-churn`: whether capacity, gate lists and memory hold up under months of changes.
//! `docs/benchmarks.md` has the method.

mod changes;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;
use takt_model::{Plan, Scenario, Stream, read_file};
use takt_planner::Options;
use takt_tests::{Cnc, Part, Row, Site, example, run_benchmark};

use crate::changes::{Change, Changes};

const CHANGES: usize = 20_000;
/// Unless `STREAMS` gives another number.
const MEAN_STREAMS: usize = 60;
/// The changes between two looks at the gate lists and the memory.
const SAMPLE_EVERY: usize = 200;
const TIME_LIMIT_SECONDS: u64 = 1;
const MOST_REFUSED_OF_500: f64 = 1.0;
const MOST_LIST_RATIO: f64 = 1.3;
/// From the first half of the run to the second.
const MOST_MEMORY_GROWTH: f64 = 1.1;

#[derive(Default)]
struct Findings {
    admitted: usize,
    /// Those that a fresh plan refuses too.
    hopeless: usize,
    /// Those that it admits.
    refused: usize,
    /// Those of `refused` that `make_room` would admit.
    rescued: usize,
    /// Of the gate entries of all ports, to those of a fresh plan.
    list_ratios: Vec<f64>,
    memory: Vec<u64>,
}

fn main() -> ExitCode {
    run_benchmark(measure)
}

fn measure() -> Result<Vec<Part>> {
    let seed = std::env::var("SEED").map_or(Ok(1), |seed| seed.parse()).context("SEED")?;
    let streams =
        std::env::var("STREAMS").map_or(Ok(MEAN_STREAMS), |count| count.parse()).context("STREAMS")?;
    let mut running: Scenario = read_file(&example("zonal-ring-frer.json"))?;
    running.streams.clear();
    let site = Site::new(None)?;
    let cnc = site.cnc(&[&format!("--time-limit={TIME_LIMIT_SECONDS}")])?;
    ensure!(cnc.api.put("scenario", &running)?.0 < 300, "the CNC has refused the ring");
    let mut changes = Changes::new(&running.network, streams, seed);
    let mut findings = Findings::default();
    for made in 1..=CHANGES {
        match changes.next(&running.streams) {
            Change::Add(stream) => add(&cnc, &mut running, *stream, &mut findings)?,
            Change::Remove(name) => {
                let (status, _) = cnc.api.send("DELETE", &format!("streams/{name}"), Vec::new())?;
                ensure!(status == 204, "removing {name} gave {status}");
                running.streams.retain(|stream| stream.name != name);
            }
        }
        if made % SAMPLE_EVERY == 0 {
            let plan = cnc.api.plan()?;
            let faults = takt_planner::verify(&running, &plan)?;
            ensure!(faults.is_empty(), "after {made} changes the plan does not hold: {faults:?}");
            findings.list_ratios.extend(whole_plan(&running)?.map(|fresh| entries(&plan) / entries(&fresh)));
            findings.memory.push(cnc.process.resident_memory()?);
        }
    }
    Ok(vec![("capacity", findings.capacity()), ("lists", findings.lists()?), ("memory", findings.memory())])
}

fn add(cnc: &Cnc, running: &mut Scenario, stream: Stream, findings: &mut Findings) -> Result<()> {
    let (status, answer) = cnc.api.put(&format!("streams/{}", stream.name), &stream)?;
    running.streams.push(stream.clone());
    match status {
        200..300 => findings.admitted += 1,
        409 if whole_plan(running)?.is_none() => findings.hopeless += 1,
        409 => {
            findings.refused += 1;
            let request = json!({"streams": [stream], "make_room": true});
            findings.rescued += usize::from(cnc.api.post("repack?dry_run=true", &request)?.0 == 200);
        }
        _ => bail!("adding {} gave {status}: {answer}", stream.name),
    }
    running.streams.pop_if(|_| status == 409);
    Ok(())
}

/// A fresh plan, if it admits all streams.
fn whole_plan(scenario: &Scenario) -> Result<Option<Plan>> {
    let mut options = Options::default();
    options.time_limit = Duration::from_secs(TIME_LIMIT_SECONDS);
    let plan = takt_planner::plan(scenario, &options)?;
    Ok(plan.streams.iter().all(|entry| entry.schedule().is_some()).then_some(plan))
}

fn entries(plan: &Plan) -> f64 {
    plan.ports.iter().map(|list| list.entries.len()).sum::<usize>() as f64
}

impl Findings {
    fn capacity(&self) -> Vec<Row> {
        let Self { admitted, hopeless, refused, rescued, .. } = *self;
        let of_500 = |count: usize| 500.0 * count as f64 / (admitted + refused) as f64;
        vec![
            Row::new(
                format!(
                    "{refused} of {} requests that a fresh plan admits were refused, or {:.2} in 500",
                    admitted + refused,
                    of_500(refused)
                ),
                format!("at most {MOST_REFUSED_OF_500}"),
                of_500(refused) <= MOST_REFUSED_OF_500,
            ),
            Row::figure(format!(
                "make_room admits {rescued} of those, which leaves {:.2} in 500",
                of_500(refused - rescued)
            )),
            Row::figure(format!("a fresh plan refuses {hopeless} more")),
        ]
    }

    fn lists(&self) -> Result<Vec<Row>> {
        let last = *self.list_ratios.last().context("no fresh plan was whole")?;
        let mut sorted = self.list_ratios.clone();
        sorted.sort_by(f64::total_cmp);
        let [median, high] = [5, 9].map(|tenths| sorted[sorted.len() * tenths / 10]);
        let measured = format!(
            "{last:.2} times a fresh plan's entries at the end, {median:.2} in the median, 90% within {high:.2}"
        );
        Ok(vec![Row::new(measured, format!("at most {MOST_LIST_RATIO}"), last.max(high) <= MOST_LIST_RATIO)])
    }

    fn memory(&self) -> Vec<Row> {
        let (first, second) = self.memory.split_at(self.memory.len() / 2);
        let [first, second] =
            [first, second].map(|half| half.iter().max().map_or(0.0, |&most| most as f64 / 1e6));
        vec![Row::new(
            format!("at most {first:.0} MB in the first half, and {second:.0} MB in the second"),
            format!("{MOST_MEMORY_GROWTH} times the first"),
            second <= MOST_MEMORY_GROWTH * first,
        )]
    }
}
