//! `make bench-group`: delay and clock precision, in simulation and on sockets. `docs/benchmarks.md` has the method.

mod simulated;
mod sockets;

use anyhow::Result;
use takt_tests::{chosen_parts, move_to_own_network, print_report, stage};

const MEMBERS: [u8; 4] = [3, 5, 10, 20];

fn main() -> Result<()> {
    let parts = chosen_parts(&["sockets", "bound", "radio", "seeds"])?;
    move_to_own_network()?;
    let measure = |part| match part {
        "sockets" => sockets::run(),
        "bound" => simulated::against_the_bound(),
        "radio" => simulated::at_2_mbps(),
        _ => simulated::many_seeds(),
    };
    print_report(&Vec::from_iter(parts.into_iter().map(|part| (part, stage(part, || measure(part))))));
    Ok(())
}

/// The mean, and the value below which this share lies.
fn mean_and(share: f64, values: &mut [f64]) -> (f64, f64) {
    values.sort_by(f64::total_cmp);
    let place = ((values.len() as f64 * share).ceil() as usize).saturating_sub(1);
    (values.iter().sum::<f64>() / values.len() as f64, values.get(place).copied().unwrap_or(f64::NAN))
}
