//! `make bench-w2rp`: the paper's figures on its channel model, and real sockets beside Fast DDS.
//! `docs/benchmarks.md` has the method.

mod figures;
mod sockets;

use anyhow::{Context, Result};
use takt_tests::{chosen_parts, move_to_own_network, print_report, stage};

fn main() -> Result<()> {
    let parts = chosen_parts(&["figures", "neighbours", "sockets"])?;
    move_to_own_network()?;
    let folder = std::env::current_exe()?.ancestors().nth(2).context("no folder")?.join("w2rp");
    std::fs::create_dir_all(&folder)?;
    let measure = |part| match part {
        "figures" => figures::run(&folder),
        "neighbours" => figures::neighbours(),
        _ => sockets::run(&folder),
    };
    let rows: Vec<_> = parts.into_iter().map(|part| (part, stage(part, || measure(part)))).collect();
    println!("The plots are in {}.", folder.display());
    print_report(&rows);
    Ok(())
}
