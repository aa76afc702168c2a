//! `make bench-planner`: how much the planner fits and how fast, beside tsnkit. Arguments name the
//! parts to run, and `SCENARIOS` names another folder of inputs.

mod bench;
mod bounds;
mod car;
mod cores;
mod judge;
mod large;
mod peer;
mod rostock;
mod scale;
mod tsnkit;
mod vehicles;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use takt_tests::{Part, Row, chosen_parts, run_benchmark, stage};

use bench::Bench;

type Measure = fn(&mut Bench) -> Result<Vec<Row>>;

const PARTS: [(&str, Measure); 14] = [
    ("tsnkit", tsnkit::measure),
    ("unicast", rostock::unicast),
    ("multicast", rostock::multicast),
    ("car", car::whole),
    ("large", large::measure),
    ("add", car::one_added),
    ("scale", scale::measure),
    ("worked", bounds::worked),
    ("fifo", bounds::fifo),
    ("vehicles", vehicles::all),
    ("sensors", vehicles::sensors),
    ("avionics", vehicles::avionics),
    ("add-shaped", vehicles::one_added),
    ("tenfold", vehicles::tenfold),
];

fn main() -> ExitCode {
    run_benchmark(measure_parts)
}

fn measure_parts() -> Result<Vec<Part>> {
    let chosen = chosen_parts(&PARTS.map(|(name, _)| name))?;
    let scenarios = std::env::var_os("SCENARIOS").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    let scenarios = scenarios.or_else(|| takt_tests::shared("scenarios"));
    let (Some(scenarios), Some(judge)) = (scenarios, takt_tests::shared("tools/check-plan")) else {
        bail!("the inputs in ../shared are missing");
    };
    let mut bench = Bench::new(&scenarios)?;
    let mut parts = Vec::new();
    for (name, measure) in PARTS {
        if chosen.contains(&name) {
            parts.push(stage(name, || measure(&mut bench)));
        }
    }
    // Last, because it takes every core and would disturb the timing. Some parts leave it no plan.
    if !bench.plans.is_empty() {
        parts.push(stage("check-plan", || Ok(vec![judge::check(&judge, &bench.plans)?])));
    }
    Ok(parts)
}
