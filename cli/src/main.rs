//! The `takt` command.

mod export;
mod flows;
mod plan;
mod plan_file;
mod progress;
mod scenario;
mod simulate;
mod table;
mod tsnkit;
mod up;
mod verify;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;

// Large plans are millions of small allocations.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Plans and configures time-sensitive vehicle networks
#[derive(Parser)]
#[command(name = "takt", version)]
enum Command {
    /// Plan routes and gate lists. Exit 0: all streams admitted, 1: some refused, 2: bad input
    Plan(plan::Arguments),
    /// Judge a plan by its worst case. Exit 0: it holds, 1: it does not, 2: bad input
    Verify(verify::Arguments),
    /// Run a plan frame by frame. Exit 0: every bound held, 1: not, 2: bad input
    Simulate(simulate::Arguments),
    /// Write each device's YANG configuration. Exit 0: written, 1: the plan does not hold, 2: bad input
    Export(export::Arguments),
    /// Show the flows of a capture, or of a running CUC
    Flows(flows::Arguments),
    /// Run the CUC, the CNC, an agent and emulated switches in one process
    Up(Box<up::Arguments>),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Plan(arguments) => plan::run(&arguments),
        Command::Verify(arguments) => verify::run(&arguments),
        Command::Simulate(arguments) => simulate::run(&arguments),
        Command::Export(arguments) => export::run(&arguments),
        Command::Flows(arguments) => flows::run(&arguments),
        Command::Up(arguments) => up::run(*arguments),
    };
    outcome.unwrap_or_else(|error| takt_service::exit_code(&error))
}

/// A reader that has gone, such as `head`, must not change the exit status.
fn print(text: &str) {
    let _ = writeln!(std::io::stdout(), "{text}");
}
