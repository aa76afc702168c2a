//! The two Rostock sets, many of whose scenarios are at high load.

use std::time::Duration;

use anyhow::Result;
use takt_tests::Row;

use crate::bench::{Bench, Method, median};

const MEDIAN: Duration = Duration::from_millis(10);
/// One run each: the median over the set is steady enough.
const METHOD: Method = Method { flags: &["--time-limit", "1"], repetitions: 1, ..Method::PLAIN };

pub(crate) fn unicast(bench: &mut Bench) -> Result<Vec<Row>> {
    measure(bench, "rostock-unicast", 146)
}

pub(crate) fn multicast(bench: &mut Bench) -> Result<Vec<Row>> {
    measure(bench, "rostock-multicast", 184)
}

fn measure(bench: &mut Bench, folder: &str, target: usize) -> Result<Vec<Row>> {
    let (mut complete, mut times) = (0, Vec::new());
    for (name, path) in bench.set(folder)? {
        let run = bench.plan(&path, METHOD)?;
        times.push(run.time);
        if run.is_complete() {
            complete += 1;
        } else {
            eprintln!(
                "  {name}: {} of {} streams in {:.2?}",
                run.admitted(),
                run.plan.streams.len(),
                run.time
            );
        }
    }
    Ok(vec![
        Row::new(
            format!("{complete} of {} fully admitted", times.len()),
            format!("at least {target}"),
            complete >= target,
        ),
        Row::time("median", median(times)?, MEDIAN),
    ])
}
