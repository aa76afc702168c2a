//! The plot of the gates along a stream's route, with the frames of one release.

use std::ops::Range;

use takt_model::{GateList, Nanos, Plan, Schedule};
use takt_simulator::Transmission;

use crate::chart::{Bar, Chart, GREY, INK, ORANGE, RED, SKY};

const MOST_PORTS: usize = 64;
/// Of one port. More would be narrower than a pixel.
const MOST_ENTRIES: usize = 2_000;
const ROW: f64 = 28.0;

/// The simulator must have accepted the plan.
pub(super) fn draw(name: &str, schedule: &Schedule, plan: &Plan, trace: &[Transmission]) -> String {
    let own = format!("queue {} open", schedule.priority);
    let legend = [
        (SKY, own.as_str()),
        (ORANGE, "other streams"),
        (GREY, "best effort"),
        (INK, "its frames in the nominal run"),
        (RED, "release and bound (dashed)"),
    ];
    let mut chart = Chart::new(&format!("Gates along the route of {name}"), &legend);
    let frames: Vec<_> = trace.iter().filter(|frame| frame.stream == name).collect();
    let release = schedule.offset_ns.0;
    let bound = schedule.listeners.iter().map(|listener| listener.latency_ns).max().unwrap_or_default();
    let due = release + bound.min(takt_model::limits::TIME).0;
    let end = frames.iter().map(|frame| frame.end_ns.0).fold(due, u64::max);
    let margin = (end - release) / 12 + 1;
    let time = release.saturating_sub(margin)..end + margin;
    chart.line(&format!("Released at {}, bound {bound}", schedule.offset_ns));
    chart.panel(time.clone());
    let lists = schedule.hops.iter().filter_map(|hop| plan.ports.iter().find(|list| list.port == hop.port));
    let mut left_out = schedule.hops.len() > MOST_PORTS;
    for list in lists.take(MOST_PORTS) {
        let bottom = chart.row(list.port.as_str(), &format!("cycle {}", list.cycle_ns), ROW);
        let entries = entries(list, &time);
        left_out |= entries.last().is_some_and(|(last, _)| last.end < time.end);
        for colour in [GREY, ORANGE, SKY] {
            let alike = entries.iter().filter(|&&(_, gates)| shade(gates, schedule.priority) == Some(colour));
            chart.bars(alike.map(|(time, _)| Bar { time: time.clone(), bottom, height: ROW - 6.0 }), colour);
        }
        let bar = |start: Nanos, end: Nanos| Bar { time: start.0..end.0, bottom: bottom - 7.0, height: 8.0 };
        let here = frames.iter().filter(|frame| frame.port == list.port);
        chart.bars(here.map(|frame| bar(frame.start_ns, frame.end_ns)), INK);
    }
    chart.rule(release, RED);
    chart.rule(due, RED);
    chart.axis("time from the start of the period");
    if left_out {
        chart.line(&format!("Only {MOST_PORTS} ports, and {MOST_ENTRIES} entries of each, are drawn."));
    }
    chart.finish()
}

/// `None` where all gates are closed.
fn shade(gates: u8, queue: u8) -> Option<&'static str> {
    [(1 << queue, SKY), (1, GREY), (u8::MAX, ORANGE)]
        .into_iter()
        .find_map(|(queues, colour)| (gates & queues != 0).then_some(colour))
}

/// The entries that are in force during `time`, each with its gates.
fn entries(list: &GateList, time: &Range<u64>) -> Vec<(Range<u64>, u8)> {
    let cycle = list.cycle_ns.0;
    let phase = (time.start + cycle - list.base_ns.0 % cycle) % cycle;
    let ends = list.entries.iter().cycle().scan(0, |end, entry| {
        *end += entry.duration_ns.0;
        Some((*end, entry))
    });
    let spans = ends.skip_while(|&(end, _)| end <= phase).map(|(end, entry)| {
        let end = time.start + end - phase;
        (end.saturating_sub(entry.duration_ns.0)..end, entry.gates)
    });
    spans.take_while(|(span, _)| span.start < time.end).take(MOST_ENTRIES).collect()
}
