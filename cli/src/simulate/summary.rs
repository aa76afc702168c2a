//! A simulation, for people.

use std::collections::BTreeSet;

use comfy_table::{CellAlignment, Table, presets};
use takt_model::Nanos;
use takt_simulator::{Reception, Verdict};

use super::{Case, Outcome};

const MOST_ROWS: usize = 1_000;
const MOST_NAMED: usize = 6;

pub(super) fn describe(outcome: &Outcome) -> String {
    let cases = &outcome.cases;
    let sections = [latencies(cases), throughput(cases), Some(conclusion(outcome))];
    sections.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
}

/// For each listener, what it saw in every case.
pub(super) fn by_listener(cases: &[Case]) -> impl Iterator<Item = Vec<(&Case, &Reception)>> {
    let listeners = cases.first().map_or(0, |case| case.report.listeners.len());
    (0..listeners).map(|i| cases.iter().map(|case| (case, &case.report.listeners[i])).collect())
}

fn micros(time: Nanos) -> String {
    format!("{}.{:03}", time.0 / 1_000, time.0 % 1_000)
}

fn latencies(cases: &[Case]) -> Option<String> {
    let mut listeners: Vec<_> = by_listener(cases).collect();
    if listeners.len() * cases.len() > MOST_ROWS {
        // Faults must not be among the rows that are left out.
        listeners.sort_by_key(|seen| seen.iter().all(|(_, reception)| reception.verdict.holds()));
    }
    let rows = listeners.into_iter().flatten().map(|(case, at)| {
        let [min, mean, p99, max, jitter] = match &at.latency {
            Some(seen) => [seen.min_ns, seen.mean_ns, seen.p99_ns, seen.max_ns, seen.jitter_ns].map(micros),
            None => ["-"; 5].map(String::from),
        };
        let (bound, jitter_bound) = (micros(at.latency_bound_ns), micros(at.jitter_bound_ns));
        let names = [at.stream.clone(), at.listener.clone(), case.label.clone()];
        let counts = [at.sent.to_string(), at.lost.to_string(), at.verdict.to_string()];
        [&names[..], &[min, mean, p99, max, bound, jitter, jitter_bound], &counts].concat()
    });
    let header = "STREAM,LISTENER,CASE,MIN µs,MEAN,99%,MAX,BOUND,JITTER,BOUND,FRAMES,LOST,VERDICT";
    table(header, 3..12, rows)
}

/// One row for each flow, or for each case where there are several.
fn throughput(cases: &[Case]) -> Option<String> {
    let mut rows = Vec::new();
    for case in cases.iter().filter(|case| !case.report.best_effort.is_empty()) {
        let all = case.report.best_effort.as_slice();
        let each = all.chunks(1).filter(|_| cases.len() == 1).map(|one| (one[0].flow.as_str(), one));
        for (name, flows) in each.chain([("all flows", all)]) {
            rows.push(vec![
                name.to_owned(),
                case.label.clone(),
                format!("{:.1}", flows.iter().map(|flow| flow.offered_mbps).sum::<f64>()),
                format!("{:.1}", flows.iter().map(|flow| flow.delivered_mbps).sum::<f64>()),
                flows.iter().map(|flow| flow.sent).sum::<u64>().to_string(),
                flows.iter().map(|flow| flow.dropped).sum::<u64>().to_string(),
            ]);
        }
    }
    table("BEST EFFORT,CASE,OFFERED Mb/s,DELIVERED Mb/s,FRAMES,DROPPED", 2..6, rows.into_iter())
}

/// `None` without rows.
fn table(
    header: &str,
    figures: std::ops::Range<usize>,
    mut rows: impl Iterator<Item = Vec<String>>,
) -> Option<String> {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.split(',')).add_rows(rows.by_ref().take(MOST_ROWS));
    for (index, column) in table.column_iter_mut().enumerate() {
        let side = if figures.contains(&index) { CellAlignment::Right } else { CellAlignment::Left };
        column.set_padding((0, 2)).set_cell_alignment(side);
    }
    let rest = rows.next().map_or("", |_| "\n(cut short; --json has every row)");
    (!table.is_empty()).then(|| table.trim_fmt() + rest)
}

fn conclusion(Outcome { seed, runs, refused, cases, .. }: &Outcome) -> String {
    let mut lines = Vec::new();
    if let Some(Case { report, .. }) = cases.first() {
        let (duration, plural) = (report.duration_ns, if *runs == 1 { "" } else { "s" });
        lines.push(format!("Simulated {runs} run{plural} of {duration} with seed {seed}."));
        if report.hyperperiod_ns.is_none_or(|hyperperiod| hyperperiod > duration) {
            lines.push("Each run covers only a part of the hyperperiod.".to_owned());
        }
        let silent = report.listeners.iter().filter(|at| at.verdict == Verdict::Silent).count();
        if silent > 0 {
            lines.push(format!("Listeners that saw no release: {silent}. Raise --duration or --runs."));
        }
    }
    if !refused.is_empty() {
        lines.push(format!("Streams that the plan refuses, and that did not send: {}.", refused.len()));
    }
    let broken: Vec<_> = cases.iter().filter(|case| !case.holds).map(|case| case.label.as_str()).collect();
    lines.push(match broken.as_slice() {
        [] => format!("Every bound held{}.", starved(cases).unwrap_or_default()),
        _ => format!("Not every bound held with: {}.", broken.join("; ")),
    });
    lines.join("\n")
}

/// The end of a sentence about the best-effort flows of which no frame arrived.
fn starved(cases: &[Case]) -> Option<String> {
    let flows = cases.iter().flat_map(|case| &case.report.best_effort);
    let starved = flows.filter(|flow| flow.sent > 0 && flow.dropped == flow.sent);
    let names: BTreeSet<&str> = starved.map(|flow| flow.flow.as_str()).collect();
    let named: Vec<&str> = names.iter().copied().take(MOST_NAMED).collect();
    let rest = if names.len() > named.len() { " and others" } else { "" };
    (!names.is_empty())
        .then(|| format!(", but every best-effort frame of {}{rest} was dropped", named.join(", ")))
}
