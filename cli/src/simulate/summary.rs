//! A simulation, for people.

use std::collections::{BTreeSet, HashMap};

use comfy_table::{CellAlignment, Table, presets};
use takt_model::Nanos;
use takt_simulator::{Reception, Verdict};

use super::{Case, Outcome};

const MOST_ROWS: usize = 1_000;
const MOST_NAMED: usize = 6;

pub(super) fn describe(outcome: &Outcome) -> String {
    let cases = &outcome.cases;
    let sections = [latencies(outcome), queues(outcome), throughput(cases), Some(conclusion(outcome))];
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

fn latencies(Outcome { cases, worst_cases, .. }: &Outcome) -> Option<String> {
    let proven: HashMap<_, _> =
        worst_cases.iter().map(|at| ((&at.stream, &at.listener), at.latency_ns)).collect();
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
        let worst = Vec::from_iter(proven.get(&(&at.stream, &at.listener)).copied().map(micros));
        [&names[..], &[min, mean, p99, max], &worst, &[bound, jitter, jitter_bound], &counts].concat()
    });
    let (worst, figures) = if proven.is_empty() { ("", 3..12) } else { ("WORST CASE,", 3..13) };
    let header =
        format!("STREAM,LISTENER,CASE,MIN µs,MEAN,99%,MAX,{worst}BOUND,JITTER,BOUND,FRAMES,LOST,VERDICT");
    table(&header, figures, rows)
}

/// The peak of each queue of a bridge, beside the verifier's bound.
fn queues(Outcome { cases, buffers, .. }: &Outcome) -> Option<String> {
    let bounds = buffers.iter().flat_map(|buffer| &buffer.queues);
    let bounds: HashMap<_, _> = bounds.map(|bound| ((&bound.port, bound.queue), bound)).collect();
    let peaks = cases.iter().flat_map(|case| case.report.queues.iter().map(move |peak| (case, peak)));
    let rows = peaks.filter_map(|(case, peak)| {
        let bound = bounds.get(&(&peak.port, peak.queue))?;
        let figures = [peak.queue.into(), peak.frames, bound.frames, peak.bytes, bound.bytes]
            .map(|figure| figure.to_string());
        Some([&[peak.port.to_string(), case.label.clone()][..], &figures].concat())
    });
    table("PORT,CASE,QUEUE,PEAK FRAMES,BOUND,PEAK BYTES,BOUND", 2..7, rows)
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
        if report.aimed > 0 {
            lines.push(format!("Streams at which further runs aimed the other talkers: {}.", report.aimed));
        }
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
