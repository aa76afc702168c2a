//! The plot of latency distributions: a panel for each listener, and in it a row for each case.

use takt_simulator::{Latency, Reception};

use super::Case;
use super::summary::by_listener;
use crate::chart::{BLUE, Bar, Chart, INK, RED};

const MOST_PANELS: usize = 32;
const BINS: u64 = 140;
const ROW: f64 = 36.0;

pub(super) fn draw(cases: &[Case]) -> String {
    let legend = [(BLUE, "bounds held"), (RED, "bounds broken"), (INK, "latency bound (dashed)")];
    let mut chart = Chart::new("Simulated latency: frames by latency, each row scaled to its peak", &legend);
    let mut listeners = by_listener(cases);
    listeners.by_ref().take(MOST_PANELS).for_each(|seen| panel(&mut chart, &seen));
    if listeners.next().is_some() {
        chart.line("More listeners are left out; choose streams with --stream.");
    }
    chart.finish()
}

fn panel(chart: &mut Chart, seen: &[(&Case, &Reception)]) {
    let Some(&(_, Reception { stream, listener, latency_bound_ns: bound, .. })) = seen.first() else {
        return;
    };
    let longest =
        seen.iter().filter_map(|(_, at)| Some(at.latency.as_ref()?.max_ns.0)).max().unwrap_or(bound.0);
    // A far bound would squeeze the frames into a corner.
    let reach = if bound.0 / 5 <= longest { longest.max(bound.0) } else { longest };
    let bin = (reach + reach / 25) / BINS + 1;
    chart.line(&format!("{stream} to {listener}, bound {bound}"));
    chart.panel(0..bin * BINS);
    for (case, reception) in seen {
        let note = match (&reception.latency, reception.lost) {
            (Some(latency), 0) => format!("max {}", latency.max_ns),
            (_, lost) => format!("{lost} of {} lost", reception.sent),
        };
        let bottom = chart.row(&case.label, &note, ROW);
        let colour = if reception.verdict.holds() { BLUE } else { RED };
        chart.bars(reception.latency.iter().flat_map(|latency| bars(latency, bin, bottom)), colour);
    }
    chart.rule(bound.0, INK);
    chart.axis("latency");
}

fn bars(latency: &Latency, bin: u64, bottom: f64) -> impl Iterator<Item = Bar> {
    let mut counts = [0; BINS as usize];
    latency.histogram.iter().for_each(|&(time, frames)| counts[(time.0 / bin) as usize] += frames);
    let peak = counts.into_iter().max().unwrap_or(1) as f64;
    // A single late frame matters, so no bar is too low to see.
    let height = move |frames: u64| (frames as f64 / peak * (ROW - 6.0)).max(1.5);
    let filled = (0..).zip(counts).filter(|&(_, frames)| frames > 0);
    filled.map(move |(i, frames)| Bar { time: i * bin..(i + 1) * bin, bottom, height: height(frames) })
}
