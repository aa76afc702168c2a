//! The largest scenario, and every tenth of its streams on the same network.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::Result;
use takt_model::{Scenario, read_file};
use takt_tests::Row;

use crate::bench::{Bench, Method};

const ADMITTED: usize = 47_952;
const TIME: Duration = Duration::from_secs(5);
const BYTES: u64 = 1_000_000_000;
/// Within a factor of two: more means a large fixed cost, and less means growth faster than the input.
const ABOUT_A_TENTH: RangeInclusive<f64> = 0.05..=0.2;
const METHOD: Method = Method { repetitions: 3, with_memory: true, judge_runs: 1, ..Method::PLAIN };

pub(crate) fn measure(bench: &mut Bench) -> Result<Vec<Row>> {
    let path = bench.scenarios.join("large-48000.json");
    let mut thinned: Scenario = read_file(&path)?;
    thinned.streams = thinned.streams.into_iter().step_by(10).collect();
    let tenth = bench.plan(&bench.save("large-tenth.json", &thinned)?, METHOD)?;
    let whole = bench.plan(&path, METHOD)?;

    let megabytes = |bytes: u64| format!("{} MB", bytes / 1_000_000);
    let share = |what: String, share: f64| {
        let target = format!("{} to {}", ABOUT_A_TENTH.start(), ABOUT_A_TENTH.end());
        Row::new(format!("a tenth takes {share:.2} of the {what}"), target, ABOUT_A_TENTH.contains(&share))
    };
    Ok(vec![
        Row::new(
            format!("{} of {} admitted", whole.admitted(), whole.plan.streams.len()),
            format!("at least {ADMITTED}"),
            whole.admitted() >= ADMITTED,
        ),
        Row::time("in", whole.time, TIME),
        Row::new(megabytes(whole.bytes), format!("under {}", megabytes(BYTES)), whole.bytes < BYTES),
        share(format!("time ({:.2?})", tenth.time), tenth.time.div_duration_f64(whole.time)),
        share(format!("memory ({})", megabytes(tenth.bytes)), tenth.bytes as f64 / whole.bytes as f64),
    ])
}
