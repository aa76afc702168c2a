//! The rule that turns reservations into gate lists.
//!
//! `windows` makes one entry of each window and of each gap. `guard_bands` closes what a device cannot use
//! safely, and keeps off the `ticks` of its other ports. Stored plans rely on exactly these lists, so
//! whatever changes one is a new [`Derivation`].

mod guard_bands;
mod ticks;
mod version;
mod windows;

use takt_model::GateList;
pub use version::Derivation;

use super::table::Timetable;
use crate::problem::{PortId, Topology};

/// The lists of ports that share one table. A port without windows has none.
pub(crate) fn gate_lists(
    table: &Timetable,
    topology: &Topology,
    mates: &[PortId],
) -> Vec<(PortId, GateList)> {
    let of_windows = |&port: &PortId| Some((port, windows::gate_list(table, topology, port)?));
    let mut lists: Vec<(PortId, GateList)> = mates.iter().filter_map(of_windows).collect();
    guard_bands::add(topology, &mut lists);
    for (port, list) in &mut lists {
        windows::finish(list, &topology.ports[*port].limits);
    }
    lists
}
