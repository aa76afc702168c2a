//! `make bench-planner`: how much the planner fits and how fast, beside tsnkit. Arguments name the
//! parts to run, and `SCENARIOS` names another folder of inputs.

mod bench;
mod car;
mod cores;
mod judge;
mod large;
mod peer;
mod rostock;
mod scale;
mod tsnkit;

use std::path::PathBuf;

use anyhow::Result;
use takt_tests::{Row, chosen_parts, print_report, stage};

use bench::Bench;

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
    let chosen = chosen_parts(&PARTS.map(|(name, _)| name))?;
    let scenarios = std::env::var_os("SCENARIOS").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let scenarios = scenarios.or_else(|| takt_tests::shared("scenarios"));
    let (Some(scenarios), Some(judge)) = (scenarios, takt_tests::shared("tools/check-plan")) else {
        println!("targets missed: nothing was measured, because the inputs in ../shared are missing");
        return Ok(());
    };
    let mut bench = Bench::new(&scenarios)?;
    let mut parts = Vec::new();
    for (name, measure) in PARTS {
        if chosen.contains(&name) {
            parts.push((name, stage(name, || measure(&mut bench))));
        }
    }
    // Last, because it takes every core and would disturb the timing.
    parts.push(("check-plan", stage("check-plan", || Ok(vec![judge::check(&judge, &bench.plans)]))));
    print_report(&parts);
    Ok(())
}
