use std::io::IsTerminal;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use takt_model::InputError;
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Logs to standard error, filtered by `RUST_LOG`. `EnvFilter` would add a megabyte of regex code.
fn init_logging() {
    let asked = std::env::var("RUST_LOG").ok().and_then(|directives| directives.parse().ok());
    let filter =
        asked.unwrap_or_else(|| Targets::new().with_default(Level::WARN).with_target("takt", Level::INFO));
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal());
    tracing_subscriber::registry().with(lines).with(filter).init();
}

/// Completes on SIGINT or SIGTERM.
async fn stop_signal() -> std::io::Result<()> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    tokio::select! {
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
    }
}

/// Sets up logs, and runs `work` until it ends or a signal comes.
pub async fn run_daemon(work: impl Future<Output = anyhow::Result<()>>) -> ExitCode {
    init_logging();
    let outcome = tokio::select! {
        biased;
        stopped = stop_signal() => stopped.context("cannot wait for signals"),
        ended = work => ended,
    };
    outcome.map_or_else(|error| exit_code(&error), |()| ExitCode::SUCCESS)
}

/// Prints the error. The code is 2 for bad input, and 1 for any other failure.
pub fn exit_code(error: &anyhow::Error) -> ExitCode {
    eprintln!("error: {error:#}");
    ExitCode::from(if error.chain().any(|cause| cause.is::<InputError>()) { 2 } else { 1 })
}

/// For a flag that takes a positive, possibly fractional, number of seconds.
pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|&seconds| seconds > 0.0);
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "expected a positive number of seconds".to_owned())
}
