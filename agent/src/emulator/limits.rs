//! What an SJA1110 can hold. The planner keeps to the same limits with code of its own.

use std::collections::HashSet;

use takt_device::Tables;
use takt_model::{GateList, Nanos};

use crate::switch::SJA1110_PORTS;

const GATED_PORTS: usize = 8;
const GATE_ENTRIES: usize = 4096;
const TICK: Nanos = Nanos(200);
const LONGEST_ENTRY: Nanos = Nanos(52_428_600);

/// The ports of `tables` are named by their numbers, and each gate list fills its cycle.
pub(crate) fn check(tables: &Tables) -> Result<(), String> {
    let exists = |port: &str| port.parse().is_ok_and(|number: u16| number < SJA1110_PORTS);
    if let Some(port) = tables.ports().iter().map(|port| port.port()).find(|port| !exists(port)) {
        return Err(format!("port {port}: the SJA1110 has ports 0 to {}", SJA1110_PORTS - 1));
    }
    let mut lists: Vec<_> = tables.gate_lists.iter().collect();
    if lists.len() > GATED_PORTS {
        return Err(format!("{} gated ports exceed the SJA1110's {GATED_PORTS}", lists.len()));
    }
    let entries: usize = lists.iter().map(|list| list.entries.len()).sum();
    if entries > GATE_ENTRIES {
        return Err(format!("{entries} gate entries exceed the SJA1110's {GATE_ENTRIES}"));
    }
    for list in &lists {
        check_times(list).map_err(|cause| format!("port {}: {cause}", list.port.port()))?;
    }
    lists.sort_by_key(|list| list.cycle_ns);
    for (i, shorter) in lists.iter().enumerate() {
        for longer in &lists[i + 1..] {
            let (a, b) = (shorter.port.port(), longer.port.port());
            check_pair(shorter, longer).map_err(|cause| format!("ports {a} and {b}: {cause}"))?;
        }
    }
    Ok(())
}

fn check_times(list: &GateList) -> Result<(), String> {
    let durations = || list.entries.iter().map(|entry| entry.duration_ns);
    if let Some(time) = durations().chain([list.base_ns]).find(|time| !time.0.is_multiple_of(TICK.0)) {
        return Err(format!("{time} is off the grid of {TICK}"));
    }
    match durations().find(|&duration| duration > LONGEST_ENTRY) {
        Some(duration) => Err(format!("an entry of {duration} is longer than {LONGEST_ENTRY}")),
        None => Ok(()),
    }
}

fn check_pair(shorter: &GateList, longer: &GateList) -> Result<(), String> {
    let cycle = shorter.cycle_ns;
    if !longer.cycle_ns.0.is_multiple_of(cycle.0) {
        return Err(format!("the cycle of {} is no multiple of {cycle}", longer.cycle_ns));
    }
    let taken: HashSet<_> = events(shorter, cycle).collect();
    match events(longer, cycle).find(|time| taken.contains(time)) {
        Some(time) => Err(format!("both switch gates in the same tick, {} into {cycle}", Nanos(time))),
        None => Ok(()),
    }
}

/// When each entry starts, modulo `cycle`.
fn events(list: &GateList, Nanos(cycle): Nanos) -> impl Iterator<Item = u64> {
    list.entries.iter().scan(list.base_ns.0 % cycle, move |now, entry| {
        Some(std::mem::replace(now, (*now + entry.duration_ns.0) % cycle))
    })
}
