//! `make bench-w2rp`: the paper's figures on its channel model, and real sockets beside Fast DDS.
//! `docs/benchmarks.md` has the method.

mod figures;
mod sockets;

use std::process::ExitCode;

use anyhow::{Context, Result};
use takt_tests::{Part, chosen_parts, move_to_own_network, run_benchmark, stage};

fn main() -> ExitCode {
    run_benchmark(measure_parts)
}

fn measure_parts() -> Result<Vec<Part>> {
    let parts = chosen_parts(&["figures", "neighbours", "sockets"])?;
    move_to_own_network()?;
    let folder = std::env::current_exe()?.ancestors().nth(2).context("no folder")?.join("w2rp");
    std::fs::create_dir_all(&folder)?;
    let measure = |part| match part {
        "figures" => figures::run(&folder),
        "neighbours" => figures::neighbours(),
        _ => sockets::run(&folder),
    };
    let measured = parts.into_iter().map(|part| stage(part, || measure(part))).collect();
    println!("The plots are in {}.", folder.display());
    Ok(measured)
}
