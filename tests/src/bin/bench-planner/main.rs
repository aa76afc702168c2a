//! `make bench-planner`: how much the planner fits and how fast, beside tsnkit. Arguments name the
//! parts to run, and `SCENARIOS` names another folder of inputs.

mod bench;
mod car;
mod cores;
mod judge;
mod large;
mod peer;
mod report;
mod rostock;
mod scale;
mod tsnkit;

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail};

use bench::Bench;
use report::Row;

type Part = fn(&mut Bench) -> Result<Vec<Row>>;

const PARTS: [(&str, Part); 7] = [
    ("tsnkit", tsnkit::measure),
    ("unicast", rostock::unicast),
    ("multicast", rostock::multicast),
    ("car", car::whole),
    ("large", large::measure),
    ("add", car::one_added),
    ("scale", scale::measure),
];

fn main() -> Result<()> {
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    let names = PARTS.map(|(name, _)| name);
    if let Some(unknown) = chosen.iter().find(|part| !names.contains(&part.as_str())) {
        bail!("there is no part {unknown:?}; the parts are {}", names.join(", "));
    }
    let scenarios = std::env::var_os("SCENARIOS").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let scenarios = scenarios.or_else(|| takt_tests::shared("scenarios"));
    let (Some(scenarios), Some(judge)) = (scenarios, takt_tests::shared("tools/check-plan")) else {
        println!("targets missed: nothing was measured, because the inputs in ../shared are missing");
        return Ok(());
    };
    let mut bench = Bench::new(&scenarios)?;
    let mut parts = Vec::new();
    for (name, measure) in PARTS {
        if chosen.is_empty() || chosen.iter().any(|part| part == name) {
            parts.push((name, stage(name, || measure(&mut bench))));
        }
    }
    // Last, because it takes every core and would disturb the timing.
    parts.push(("check-plan", stage("check-plan", || Ok(vec![judge::check(&judge, &bench.plans)]))));
    report::print(&parts);
    Ok(())
}

/// A part that fails misses its targets, and the others still run.
fn stage(name: &str, measure: impl FnOnce() -> Result<Vec<Row>>) -> Vec<Row> {
    eprintln!("{name}:");
    let began = Instant::now();
    let rows = measure().unwrap_or_else(|error| {
        eprintln!("  error: {error:#}");
        vec![Row::new("could not be measured", "", false)]
    });
    eprintln!("  done in {:.0} s", began.elapsed().as_secs_f64());
    rows
}
