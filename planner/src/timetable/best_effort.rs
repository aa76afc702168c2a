//! What a gate list leaves to best effort.

use takt_model::{BestEffort, GateList, Share};

use crate::problem::{Port, Time, nanos};

/// A gap that wraps around the end of `list` counts as two, as it does for taprio.
pub(crate) fn best_effort(list: &GateList, port: &Port) -> BestEffort {
    let gaps = || list.entries.iter().filter(|entry| entry.gates & 1 == 1).map(|entry| entry.duration_ns);
    let share = |least: Time| {
        Share::from(
            gaps().filter(|&gap| gap >= nanos(least)).map(|gap| gap.0).sum::<u64>() as f64
                / list.cycle_ns.0 as f64,
        )
    };
    BestEffort::new(list.port.clone(), share(0), share(port.full_frame()), gaps().max().unwrap_or_default())
}
