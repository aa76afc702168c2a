//! What an SJA1110 can hold. The planner keeps to the same limits with code of its own.

use std::collections::HashSet;

use takt_device::Tables;
use takt_model::{GateList, Nanos, PortName};

use crate::switch::SJA1110_PORTS;

const GATED_PORTS: usize = 8;
const GATE_ENTRIES: usize = 4096;
const TICK: Nanos = Nanos(200);
const LONGEST_ENTRY: Nanos = Nanos(52_428_600);

/// The switch knows its ports by their numbers alone, so that is how the messages name them.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LimitError {
    #[error("port {}: the SJA1110 has ports 0 to {}", .0.port(), SJA1110_PORTS - 1)]
    NoSuchPort(PortName),
    #[error("{0} gated ports exceed the SJA1110's {GATED_PORTS}")]
    GatedPorts(usize),
    #[error("{0} gate entries exceed the SJA1110's {GATE_ENTRIES}")]
    GateEntries(usize),
    #[error("port {}: {time} is off the grid of {TICK}", .port.port())]
    OffGrid { port: PortName, time: Nanos },
    #[error("port {}: an entry of {duration} is longer than {LONGEST_ENTRY}", .port.port())]
    LongEntry { port: PortName, duration: Nanos },
    #[error("{}: the cycle of {longer} is no multiple of {shorter}", both(.ports))]
    Cycles { ports: [PortName; 2], shorter: Nanos, longer: Nanos },
    #[error("{}: both switch gates in the same tick, {time} into {cycle}", both(.ports))]
    SameTick { ports: [PortName; 2], time: Nanos, cycle: Nanos },
}

fn both([one, other]: &[PortName; 2]) -> String {
    format!("ports {} and {}", one.port(), other.port())
}

/// The ports of `tables` are named by their numbers, and each gate list fills its cycle.
pub(crate) fn check(tables: &Tables) -> Result<(), LimitError> {
    let exists = |port: &str| port.parse().is_ok_and(|number: u16| number < SJA1110_PORTS);
    if let Some(port) = tables.ports().into_iter().find(|port| !exists(port.port())) {
        return Err(LimitError::NoSuchPort(port.clone()));
    }
    let mut lists: Vec<_> = tables.gate_lists.iter().collect();
    if lists.len() > GATED_PORTS {
        return Err(LimitError::GatedPorts(lists.len()));
    }
    let entries: usize = lists.iter().map(|list| list.entries.len()).sum();
    if entries > GATE_ENTRIES {
        return Err(LimitError::GateEntries(entries));
    }
    for list in &lists {
        check_times(list)?;
    }
    lists.sort_by_key(|list| list.cycle_ns);
    for (i, shorter) in lists.iter().enumerate() {
        for longer in &lists[i + 1..] {
            check_pair(shorter, longer)?;
        }
    }
    Ok(())
}

fn check_times(list: &GateList) -> Result<(), LimitError> {
    let durations = || list.entries.iter().map(|entry| entry.duration_ns);
    if let Some(time) = durations().chain([list.base_ns]).find(|time| !time.0.is_multiple_of(TICK.0)) {
        return Err(LimitError::OffGrid { port: list.port.clone(), time });
    }
    match durations().find(|&duration| duration > LONGEST_ENTRY) {
        Some(duration) => Err(LimitError::LongEntry { port: list.port.clone(), duration }),
        None => Ok(()),
    }
}

fn check_pair(shorter: &GateList, longer: &GateList) -> Result<(), LimitError> {
    let cycle = shorter.cycle_ns;
    let ports = || [shorter.port.clone(), longer.port.clone()];
    if !longer.cycle_ns.0.is_multiple_of(cycle.0) {
        return Err(LimitError::Cycles { ports: ports(), shorter: cycle, longer: longer.cycle_ns });
    }
    let taken: HashSet<_> = events(shorter, cycle).collect();
    match events(longer, cycle).find(|time| taken.contains(time)) {
        Some(time) => Err(LimitError::SameTick { ports: ports(), time: Nanos(time), cycle }),
        None => Ok(()),
    }
}

/// When each entry starts, modulo `cycle`.
fn events(list: &GateList, Nanos(cycle): Nanos) -> impl Iterator<Item = u64> {
    list.entries.iter().scan(list.base_ns.0 % cycle, move |now, entry| {
        Some(std::mem::replace(now, (*now + entry.duration_ns.0) % cycle))
    })
}
