//! Whether a bridge can store the frames of one reservation. What several need together is the verifier's
//! to say.

use super::context::Context;
use crate::problem::{FRAMING_BYTES, Time, round_up};
use crate::reservation::Shape;
use crate::service::{Gating, Timing};
use crate::timetable::Obstacle;

pub(super) fn check(context: &Context, shape: &Shape) -> Result<(), Obstacle> {
    let Context { topology, demands, .. } = *context;
    for (index, step) in shape.steps.iter().enumerate() {
        let Some(memory) = topology.nodes[topology.ports[step.port].node].memory else { continue };
        let mut frames = 0;
        let mut bytes = 0;
        for routed in shape.routed_streams.iter().filter(|routed| routed.route.crosses(step.port)) {
            let timing = Timing { topology, demand: &demands[routed.stream], gating: shape.gating };
            let own = match shape.gating {
                Gating::Slot => backlog_of_burst(&timing, shape, index),
                Gating::Lane { .. } => timing.collected_frames(),
            };
            frames += own;
            bytes += own * round_up(timing.demand.wire_bytes - FRAMING_BYTES, memory.block);
        }
        if frames > memory.queue_frames {
            return Err(Obstacle::QueueFrames(step.port, frames));
        }
        if bytes > memory.bytes {
            return Err(Obstacle::Memory(step.port, bytes));
        }
    }
    Ok(())
}

/// A burst piles up by as much as its two links differ in speed.
fn backlog_of_burst(timing: &Timing, shape: &Shape, step: usize) -> i64 {
    let Timing { topology, demand, .. } = *timing;
    let wire = |step: usize| topology.ports[shape.steps[step].port].wire(demand.wire_bytes);
    let behind =
        |incoming: Time| (demand.frames - 1) * (incoming - wire(step)).abs() / incoming.max(wire(step));
    1 + shape.feeds(step).iter().map(|&(from, _)| behind(wire(from))).max().unwrap_or(0)
}
