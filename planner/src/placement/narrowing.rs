//! Giving back the part of a lane's windows that was for streams that have left.

use std::sync::Arc;

use super::context::Context;
use crate::problem::{PortId, Time};
use crate::reservation::{ReservationId, Shape, Window};
use crate::timetable::Timetable;

/// A window may stay so many ticks longer, to open where its device allows.
const MOST_TICKS: Time = 8;

/// Each window opens later and closes as before, so no frame in the lane notices. To close sooner would cut off
/// a frame that has left the hop before at the end of its old window.
pub(crate) fn narrow(context: &Context, table: &mut Timetable, id: ReservationId) {
    let Context { topology, demands, .. } = *context;
    let lane = table.remove(topology, id);
    let shape_with = |lengths: Vec<(PortId, Time)>| {
        Shape::on(topology, demands, lane.routed_streams.clone(), lane.gating, lengths.into_iter())
    };
    let needed = shape_with(lane.ports().map(|port| (port, 0)).collect());
    let mut windows = lane.windows.clone();
    for (index, step) in needed.steps.iter().enumerate() {
        let own = windows[index];
        let siblings = windows.iter().filter(|other| other.port != own.port);
        let siblings = siblings.map(|other| (other.port, other.start, other.length));
        let lengths = (0..MOST_TICKS).map(|ticks| step.length + ticks * step.grid);
        let mut shorter = lengths.take_while(|&length| length < own.length).map(|length| Window {
            start: own.start + own.length - length,
            length,
            ..own
        });
        let is_allowed = |&Window { port, start, length, .. }: &Window| {
            table.next_start(topology, (port, start, length), lane.every, siblings.clone()) == Some(start)
        };
        windows[index] = shorter.find(is_allowed).unwrap_or(own);
    }
    let starts: Vec<Time> = windows.iter().map(|window| window.start).collect();
    let shape = shape_with(windows.iter().map(|window| (window.port, window.length)).collect());
    let narrowed = shape.is_fed_in_time(&starts).then(|| shape.reservation(&starts, lane.every, lane.queue));
    table.add(topology, narrowed.map_or(lane, Arc::new));
}
