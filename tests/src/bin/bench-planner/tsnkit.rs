//! tsnkit's generated sets, planned by Takt and by tsnkit.

use std::time::Duration;

use anyhow::Result;
use takt_tests::Row;

use crate::bench::{Bench, Method, Run, time_to_start};
use crate::peer::Peer;

const COMPLETE: usize = 23;
/// A file, and its one stream that no plan can hold.
const IMPOSSIBLE: (&str, &str) = ("c_line_80", "s60");
const SLOWEST: Duration = Duration::from_millis(100);
const FACTOR: f64 = 100.0;
/// `FACTOR` applies where tsnkit needs longer than this.
const PEER_IS_SLOW: Duration = Duration::from_secs(1);

pub(crate) fn measure(bench: &mut Bench) -> Result<Vec<Row>> {
    let peer = Peer::new(bench.scenarios.join("tsnkit-csv"), bench.scratch.path().to_owned())?;
    let mut runs = Vec::new();
    for (name, path) in bench.set("tsnkit")? {
        runs.push((name, bench.plan(&path, Method::PLAIN)?));
    }
    let start = time_to_start()?;
    let names: Vec<&str> = runs.iter().map(|(name, _)| name.as_str()).collect();
    let solved = peer.solve(&names)?;

    let mut factors = Vec::new();
    for (name, run) in &runs {
        let mut theirs = "no schedule".to_owned();
        if let Some(&(time, algorithm)) = solved.get(name.as_str()) {
            // An answer with refusals is not the same result, however soon it comes.
            let ratio = |ours| if run.is_complete() { time.div_duration_f64(ours) } else { 0.0 };
            let factor = ratio(run.time.saturating_sub(start));
            theirs = format!("{algorithm} in {:.2} s", time.as_secs_f64());
            // Shorter times drown in the spread of Python's start.
            if time > PEER_IS_SLOW {
                theirs += &format!(", {factor:.0} times as long");
            }
            factors.extend((time > PEER_IS_SLOW).then_some([factor, ratio(run.time)]));
        }
        let streams = run.plan.streams.len();
        eprintln!("  {name:12} {:4} of {streams:4} in {:>8.2?}; tsnkit: {theirs}", run.admitted(), run.time);
    }
    let complete = runs.iter().filter(|(_, run)| run.is_complete()).count();
    Ok(vec![
        Row::new(
            format!("{complete} of {} fully admitted (tsnkit {})", runs.len(), solved.len()),
            format!("at least {COMPLETE}"),
            complete >= COMPLETE,
        ),
        refusal(&runs),
        speed(&factors),
        Row::time("slowest", runs.iter().map(|(_, run)| run.time).max().unwrap_or_default(), SLOWEST),
    ])
}

fn refusal(runs: &[(String, Run)]) -> Row {
    let (file, stream) = IMPOSSIBLE;
    let entries = runs.iter().filter(|(name, _)| name == file).flat_map(|(_, run)| &run.plan.streams);
    let refused: Vec<_> = entries.filter_map(|entry| Some((&*entry.name, entry.refusal()?.proven))).collect();
    let what = match refused[..] {
        [(name, proven)] => format!("{name} as {}", if proven { "proven" } else { "not proven" }),
        _ => format!("{} streams", refused.len()),
    };
    Row::new(format!("{file} refuses {what}"), format!("only {stream}, proven"), refused == [(stream, true)])
}

/// Each pair is the ratio with neither program's start counted, and with only Takt's.
fn speed(factors: &[[f64; 2]]) -> Row {
    let least = factors.iter().copied().reduce(|a, b| [a[0].min(b[0]), a[1].min(b[1])]);
    let measured = match least {
        Some([least, with_start]) => format!(
            "at least {least:.0} times faster on the {} where tsnkit needs over {PEER_IS_SLOW:?} ({with_start:.0} if only Takt's start counts)",
            factors.len()
        ),
        None => format!("tsnkit solved none in over {PEER_IS_SLOW:?}, so there is no ratio"),
    };
    Row::new(measured, format!("{FACTOR} times"), least.is_some_and(|[least, _]| least >= FACTOR))
}
