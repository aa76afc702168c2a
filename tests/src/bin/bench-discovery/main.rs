//! `make bench-discovery`: `takt-cuc` beside `fast-discovery-server`. Arguments name the parts to run.
//! `docs/benchmarks.md` has the method.

mod clients;
mod comparison;
mod generator;
mod load;
mod processes;
mod restart;
mod scenarios;
mod server;
mod tap;
mod targets;
mod traffic;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use takt_tests::{Part, Row, chosen_parts, move_to_own_network, run_benchmark, stage};

use comparison::Comparison;
use generator::Generator;
use load::Load;
use processes::Processes;
use scenarios::Setup;

type Measure = fn() -> Result<Vec<Row>>;

const PARTS: [(&str, Measure); 5] = [
    ("1x4", || targets::one_writer(&stock_clients(Load::new("1 writer, 4 readers", 1, 4))?)),
    ("1x8", || targets::one_writer(&stock_clients(Load::new("1 writer, 8 readers", 1, 8))?)),
    ("K1", || targets::sixty_clients(&stock_clients(Load::new("K1", 10, 5))?)),
    ("K2-K5", || {
        targets::generated(&[
            generated(Load::new("K2", 25, 4))?,
            generated(Load::new("K3", 50, 4))?,
            generated(Load::new("K4", 100, 3))?,
            generated(Load::new("K5", 200, 2))?,
        ])
    }),
    ("restart", restart::compare),
];

fn main() -> ExitCode {
    run_benchmark(measure_parts)
}

fn measure_parts() -> Result<Vec<Part>> {
    let chosen = chosen_parts(&PARTS.map(|(name, _)| name))?;
    move_to_own_network()?;
    let parts = PARTS.into_iter().filter(|(name, _)| chosen.contains(name));
    Ok(parts.map(|(name, measure)| stage(name, measure)).collect())
}

fn is_full() -> bool {
    std::env::var("FULL").is_ok_and(|full| full == "1")
}

fn stock_clients(load: Load) -> Result<Comparison> {
    let runs = if is_full() { 9 } else { 3 };
    Comparison::run(&Setup { load, open: Processes::open, limit: Duration::from_secs(30) }, runs, runs)
}

/// The stock server often reaches the limit here, and no target depends on it, so it gets fewer runs.
fn generated(load: Load) -> Result<Comparison> {
    let (takt_runs, stock_runs, seconds) = if is_full() { (9, 3, 120) } else { (3, 1, 10) };
    let setup = Setup { load, open: Generator::open, limit: Duration::from_secs(seconds) };
    Comparison::run(&setup, takt_runs, stock_runs)
}
