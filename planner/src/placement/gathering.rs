//! Gathering windows within a short span, so that long gaps stay for the lanes of later streams.
//!
//! A lane repeats far more often than most slots, and must miss each of them in every repetition. What counts
//! for it is a port's windows folded into its own period. There a rare slot is as much in the way as a
//! frequent one, but many rare ones can hide behind one another.

use super::fit::Fit;
use super::packing::{SPARE_TICKS, pack};
use crate::problem::{MILLISECOND, Port, Time, Topology, gcd};
use crate::reservation::{Reservation, Shape, Window};
use crate::timetable::Timetable;

/// The periods of the lanes that room is kept for. A port has the first that holds so many full frames.
const SPANS: [Time; 2] = [MILLISECOND / 4, MILLISECOND];
const FRAMES_IN_SPAN: Time = 16;
/// The places in a span that are compared.
const PHASES: Time = 128;
/// The repetitions of the span in which one place is tried.
const MOST_ROUNDS: Time = 40;
const MOST_TRIES: usize = 512;
/// A later lane needs a queue of its own at its talker. A slot that takes a further one loses so much for each
/// that is in use, where a whole span counts as 1.
const QUEUE_LOSS: f64 = 0.02;

/// `first`, or the same windows at an offset that cuts less from the gaps and costs the streams nothing.
pub(super) fn gather(fit: &Fit, table: &mut Timetable, first: Reservation) -> Reservation {
    let Fit { topology, shape, every, .. } = *fit;
    let ports = || shape.ports().map(|port| &topology.ports[port]);
    let span = gcd(every, ports().map(span_of).max().unwrap_or(every));
    if span < 2 * shape.longest() {
        // Wherever its windows are, they leave no gap in the span that is worth keeping.
        return pack(fit, table, first);
    }
    let loss_of = |table: &mut Timetable, windows: &[Window], shift: Time| -> f64 {
        let loss = |window: &Window| {
            let span = gcd(span, span_of(&topology.ports[window.port]));
            table.ports[window.port].room_taken(window.start + shift, window.length, span)
        };
        windows.iter().map(loss).sum()
    };
    let shifts = (0..PHASES).map(|phase| phase * span / PHASES);
    let mut shifts: Vec<_> = shifts.map(|shift| (loss_of(table, &first.windows, shift), shift)).collect();
    shifts.sort_by(|a, b| a.0.total_cmp(&b.0));

    let spare = SPARE_TICKS * ports().map(|port| port.limits.grid).max().unwrap_or(1);
    let latencies: Vec<Time> = first.worst.iter().map(|worst| worst.latency + spare).collect();
    let offset = first.windows[0].start - shape.offsets[0];
    let rounds = (every / span).min(MOST_ROUNDS);
    let tries =
        shifts.iter().flat_map(|&(loss, shift)| (0..rounds).map(move |round| (loss, shift + round * span)));
    let mut least_loss = loss_of(table, &first.windows, 0) + queue_loss(table, &first);
    let mut best = first;
    for (expected_loss, shift) in tries.take(MOST_TRIES) {
        if expected_loss >= least_loss || fit.cutoff.has_come() {
            break;
        }
        let Ok(moved) = fit.first_from(table, (offset + shift).rem_euclid(every), 1) else { continue };
        let is_as_prompt = moved.worst.iter().zip(&latencies).all(|(worst, &most)| worst.latency <= most);
        let loss = loss_of(table, &moved.windows, 0) + queue_loss(table, &moved);
        if is_as_prompt && loss < least_loss {
            (least_loss, best) = (loss, moved);
        }
    }
    best
}

fn queue_loss(table: &Timetable, reservation: &Reservation) -> f64 {
    let in_use = table.ports[reservation.windows[0].port].scheduled;
    let is_avoidable = !reservation.gating.owns_talker_queue() && in_use >> reservation.queue & 1 == 0;
    if is_avoidable { QUEUE_LOSS * f64::from(in_use.count_ones()) } else { 0.0 }
}

/// The periods of which each divides the next, from the short span to the long one. Lanes with those can hide
/// behind one another, and behind slots. At 1.25 ms, a lane would meet one of 1 ms wherever it is in the span.
/// There are none for a route with a slow link, or beside windows whose periods have `unit` in common and do not
/// go with the span.
pub(super) fn nested_periods(topology: &Topology, shape: &Shape, unit: Time) -> Vec<Time> {
    let [short, long] = SPANS;
    let is_fast = shape.ports().all(|port| span_of(&topology.ports[port]) == short);
    let periods =
        std::iter::successors(Some(short), |every| Some(2 * every)).take_while(|&every| every <= long);
    periods.filter(|_| is_fast && (unit % short == 0 || short % unit == 0)).collect()
}

fn span_of(port: &Port) -> Time {
    let [short, long] = SPANS;
    if FRAMES_IN_SPAN * port.full_frame() <= short { short } else { long }
}
