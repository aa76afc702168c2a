//! `make bench-group`: delay and clock precision, in simulation and on sockets. `docs/benchmarks.md` has the method.

mod simulated;
mod sockets;

use std::process::ExitCode;

use anyhow::{Context, Result};
use takt_tests::{Part, chosen_parts, move_to_own_network, run_benchmark, stage};

const MEMBERS: [u8; 4] = [3, 5, 10, 20];

fn main() -> ExitCode {
    run_benchmark(measure_parts)
}

fn measure_parts() -> Result<Vec<Part>> {
    let parts = chosen_parts(&["sockets", "bound", "radio", "seeds"])?;
    move_to_own_network()?;
    let measure = |part| match part {
        "sockets" => sockets::run(),
        "bound" => simulated::against_the_bound(),
        "radio" => simulated::at_2_mbps(),
        _ => simulated::many_seeds(),
    };
    Ok(parts.into_iter().map(|part| stage(part, || measure(part))).collect())
}

/// The mean, and the value below which this share lies.
fn mean_and(share: f64, values: &mut [f64]) -> Result<(f64, f64)> {
    values.sort_by(f64::total_cmp);
    let place = ((values.len() as f64 * share).ceil() as usize).saturating_sub(1);
    let quantile = *values.get(place).context("there is no sample")?;
    Ok((values.iter().sum::<f64>() / values.len() as f64, quantile))
}
