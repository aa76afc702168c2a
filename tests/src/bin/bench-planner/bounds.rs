//! How tight the bounds without windows are: against known worst cases, and against xTFA and Panco.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use takt_model::{Nanos, Outcome, Plan, Scenario, read_file};
use takt_tests::Row;
use takt_verifier::{examine, verify};

use crate::bench::{Bench, Method, median};
use crate::judge::Case;

const ABOVE_KNOWN: f64 = 1.05;
const MEAN_OF_PEERS: f64 = 0.95;
const MOST_OF_PEERS: f64 = 1.05;
const EACH_NETWORK: Duration = Duration::from_millis(20);
const JUDGE_RUNS: u32 = 3;

pub(crate) fn worked(bench: &mut Bench) -> Result<Vec<Row>> {
    let (mut ratios, mut refused) = (Vec::new(), 0);
    for (name, path) in bench.set("worked")? {
        let Some(name) = name.strip_suffix(".plan") else { continue };
        let scenario: Scenario = read_file(&path.with_file_name(format!("{name}.json")))?;
        let mut plan: Plan = read_file(&path)?;
        let bound = examine(&scenario, &plan)?.worst_cases.first().context("it has no bound")?.latency_ns;
        let Outcome::Admitted(schedule) = &mut plan.streams[0].outcome else {
            bail!("{name} admits nothing")
        };
        let known = &mut schedule.listeners[0].latency_ns;
        ratios.push(bound.0 as f64 / known.0 as f64);
        *known = Nanos(known.0 * 99 / 100);
        refused += usize::from(!verify(&scenario, &plan)?.is_empty());
    }
    let (least, most) =
        ratios.iter().fold((f64::MAX, 0.0f64), |(least, most), &ratio| (least.min(ratio), most.max(ratio)));
    Ok(vec![
        Row::new(
            format!("{least:.3} to {most:.3} of the worst case"),
            format!("1 to {ABOVE_KNOWN}"),
            least >= 1.0 && most <= ABOVE_KNOWN,
        ),
        Row::new(format!("{refused} of {} refuse 1% less", ratios.len()), "all", refused == ratios.len()),
    ])
}

pub(crate) fn fifo(bench: &mut Bench) -> Result<Vec<Row>> {
    let peers = better_peers(&std::fs::read_to_string(bench.scenarios.join("fifo/peers.csv"))?)?;
    let (mut ratios, mut slowest) = (Vec::new(), Duration::ZERO);
    for (name, path) in bench.set("fifo")? {
        let scenario: Scenario = read_file(&path)?;
        let mut plan = takt_planner::plan(&scenario, &Default::default())?;
        let once = |_| {
            let began = Instant::now();
            takt_planner::plan(&scenario, &Default::default()).map(|_| began.elapsed())
        };
        slowest = slowest.max(median((0..Method::PLAIN.repetitions).map(once).collect::<Result<_, _>>()?)?);
        // The peers know neither pacing nor preemption.
        ensure!(plan.cbs.is_empty() && plan.ats.is_empty() && plan.preemption.is_empty(), "{name} is shaped");
        let worst_cases = examine(&scenario, &plan)?.worst_cases;
        ensure!(worst_cases.len() == scenario.streams.len(), "not every stream of {name} has a bound");
        for (worst, entry) in worst_cases.into_iter().zip(&mut plan.streams) {
            let peer = peers.get(&(name.clone(), worst.stream)).context("the peers have no bound")?;
            ratios.push(worst.latency_ns.0 as f64 / peer);
            // The judge then holds the frames to the bound itself.
            if let Outcome::Admitted(schedule) = &mut entry.outcome {
                (schedule.listeners[0].latency_ns, schedule.listeners[0].jitter_ns) =
                    (worst.latency_ns, worst.jitter_ns);
            }
        }
        let plan = bench.save(&format!("{name}-plan.json"), &plan)?;
        bench.plans.push(Case { scenario: path, plan, runs: JUDGE_RUNS });
    }
    let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
    let most = ratios.iter().copied().fold(0.0, f64::max);
    Ok(vec![
        Row::new(
            format!("{mean:.3} of the better peer, over {} streams", ratios.len()),
            format!("at most {MEAN_OF_PEERS}"),
            mean <= MEAN_OF_PEERS,
        ),
        Row::new(format!("{most:.3} at most"), format!("at most {MOST_OF_PEERS}"), most <= MOST_OF_PEERS),
        Row::time("the slowest network in", slowest, EACH_NETWORK),
    ])
}

/// By scenario and stream. A peer that has found no bound has an empty cell.
fn better_peers(table: &str) -> Result<HashMap<(String, String), f64>> {
    let row = |line: &str| {
        let mut cells = line.split(',');
        let key = (cells.next()?.to_owned(), cells.next()?.to_owned());
        Some((key, cells.filter_map(|cell| cell.parse().ok()).reduce(f64::min)?))
    };
    table.lines().skip(1).map(|line| row(line).with_context(|| format!("peers.csv: {line}"))).collect()
}
