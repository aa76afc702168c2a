//! What a gate list leaves to best effort.

use takt_model::{BestEffort, GateList, Share};

use crate::problem::{Closing, Port, Time, nanos};

/// A gap that wraps around the end of `list` counts as two, as it does for taprio.
pub(crate) fn best_effort(list: &GateList, port: &Port) -> BestEffort {
    let states = list.entries.chunk_by(|a, b| a.gates == b.gates).filter(|state| state[0].gates & 1 == 1);
    let gaps = states.map(|state| state.iter().map(|entry| entry.duration_ns.0 as Time).sum::<Time>());
    let share = |least: Time| {
        Share::from(gaps.clone().filter(|&gap| gap >= least).sum::<Time>() as f64 / list.cycle_ns.0 as f64)
    };
    let least_usable = match port.closing {
        Closing::Lookahead => port.full_frame(),
        Closing::GuardBand { largest, .. } if largest[0] < port.full_frame() => Time::MAX,
        // A gap in which no frame could start is closed.
        Closing::Overrun { .. } | Closing::GuardBand { .. } => 0,
    };
    BestEffort::new(list.port.clone(), share(0), share(least_usable), nanos(gaps.clone().max().unwrap_or(0)))
}
