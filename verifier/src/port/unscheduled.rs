//! What a gate list leaves to best effort and to gPTP.

use takt_model::Gptp;

use super::closing::Closing;
use super::fault::QueueFault;
use super::gate::Cycle;
use super::gates::Gates;
use crate::topology::Port;
use crate::traffic::Time;

const FULL_FRAME_BYTES: u32 = 1_522;

/// `scheduled` are the queues that carry streams.
pub(crate) fn check_unscheduled(
    gates: &Gates,
    port: &Port,
    scheduled: u8,
    gptp: Option<&Gptp>,
) -> Result<(), QueueFault> {
    check_best_effort(Some(gates), port, 0)?;
    let Gates { cycle, closing, .. } = gates;
    // Where a stream has asked for gPTP's queue, that is a warning.
    if let Some(gptp) = gptp.filter(|_| scheduled >> Gptp::QUEUE & 1 == 0) {
        let frame = port.time_for_frame(Gptp::FRAME_BYTES);
        let needed = closing.open_time_needed(Gptp::QUEUE.into(), frame);
        let gaps = gaps_for(cycle, closing, Gptp::QUEUE.into(), frame);
        let room: Time = gaps.iter().map(|gap| (gap - needed).max(0) / frame + 1).sum();
        if (room as f64) < gptp.frames_per_second() * cycle.length as f64 / 1e9 {
            return Err(QueueFault::NoTimeForGptp);
        }
    }
    Ok(())
}

/// `shaped_bps` is the load of the streams without windows, which come before best effort in each gap.
pub(crate) fn check_best_effort(
    gates: Option<&Gates>,
    port: &Port,
    shaped_bps: i64,
) -> Result<(), QueueFault> {
    let Some(asked) = port.best_effort_mbps.filter(|&asked| asked > 0) else { return Ok(()) };
    let (usable, cycle) = gates.map_or((1, 1), |Gates { cycle, closing, .. }| {
        (usable_time(cycle, closing, port, FULL_FRAME_BYTES), cycle.length)
    });
    let in_gaps = i128::from(usable) * i128::from(port.mbps) * 1_000_000 / i128::from(cycle);
    let left = (in_gaps - i128::from(shaped_bps)).max(0) as u64;
    if left < u64::from(asked) * 1_000_000 {
        Err(QueueFault::BestEffort(left / 1_000, asked))
    } else {
        Ok(())
    }
}

/// The part of the cycle that lies in windows of queue 0 in which the link's full frame can start.
pub(crate) fn best_effort_share(cycle: &Cycle, closing: &Closing, port: &Port) -> f64 {
    usable_time(cycle, closing, port, port.frame_limit.min(FULL_FRAME_BYTES)) as f64 / cycle.length as f64
}

fn usable_time(cycle: &Cycle, closing: &Closing, port: &Port, frame_bytes: u32) -> Time {
    gaps_for(cycle, closing, 0, port.time_for_frame(frame_bytes)).iter().sum()
}

/// The lengths of the windows of `queue` in which a frame of that duration can start.
fn gaps_for(cycle: &Cycle, closing: &Closing, queue: usize, frame: Time) -> Vec<Time> {
    let windows = cycle.windows(|open| open >> queue & 1 == 1);
    let mut gaps: Vec<Time> = windows.iter().map(|window| window.length()).collect();
    if gaps == [cycle.length] {
        return gaps;
    }
    if let Closing::GuardBand(bands) = closing {
        let is_too_short = |&gap: &Time| gap < frame + bands.margin;
        if frame > bands.largest[queue] || bands.follow_windows && gaps.iter().any(is_too_short) {
            return Vec::new();
        }
    }
    gaps.retain(|&gap| gap >= closing.open_time_needed(queue, frame));
    gaps
}
