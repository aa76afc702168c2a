//! Whether gate lists are well formed, and whether their devices can hold them.

use foldhash::HashSet;
use takt_model::{GateList, Nanos, limits};

use crate::port::Cycle;
use crate::topology::{Node, Port};
use crate::traffic::Time;

/// Why a gate list is malformed, or more than its device can hold.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceFault {
    /// The entries of the list, and the lower limit of its node.
    #[error("{0} entries exceed the node's max_gate_entries of {1}")]
    TooManyEntries(usize, u32),
    /// The cycle is 0, or above the longest time of the plan format.
    #[error("the cycle must be from 1 ns to {}", limits::TIME)]
    CycleOutOfRange,
    /// The entry with this index lasts 0 ns.
    #[error("entry {0} has no length")]
    EmptyEntry(usize),
    /// The sum of the entries, and the cycle from which it differs.
    #[error("the entries add up to {} ns, not to the cycle of {} ns", .0.0, .1.0)]
    WrongSum(Nanos, Nanos),
    /// The base time or an entry is no multiple of this tick.
    #[error("a time is off the device's {0} grid")]
    OffGrid(Nanos),
    /// An entry is longer than this, which is all that the device can count.
    #[error("an entry is longer than the device's longest_entry_ns of {}", .0.0)]
    EntryTooLong(Nanos),
    /// An entry is shorter than this, which is the least that the device takes.
    #[error("the device refuses an entry under {0}")]
    EntryTooShort(Nanos),
    /// The cycle is longer than this, which is the most that the device takes.
    #[error("the cycle is longer than the device's longest_cycle_ns of {}", .0.0)]
    CycleTooLong(Nanos),
    /// This queue has several windows in a cycle, and the device has room for one.
    #[error("queue {0} opens more than once in a cycle, and the device has one_window_per_queue")]
    SeveralWindows(usize),
    /// The ports of one chip that have gate lists, and its limit.
    #[error("{0} gated ports exceed the device's max_gated_ports of {1}")]
    TooManyGatedPorts(usize, u32),
    /// The entries in the lists of one chip together, and its limit.
    #[error("{0} gate entries exceed the device's max_chip_gate_entries of {1}")]
    ChipFull(usize, u32),
    /// Of two cycles on one chip, the shorter does not divide the longer.
    #[error("the cycles of its ports are not multiples of one another")]
    UnrelatedCycles,
    /// Two ports of one chip have a gate event at this time.
    #[error("two ports switch gates in the same tick, at {} ns", .0.0)]
    SameTick(Nanos),
}

pub(crate) fn read_list(list: &GateList, port: &Port, node: &Node) -> Result<Cycle, DeviceFault> {
    let can = &node.capabilities;
    if let Some(most) = can.max_gate_entries.filter(|&most| list.entries.len() > most as usize) {
        return Err(DeviceFault::TooManyEntries(list.entries.len(), most));
    }
    if list.cycle_ns.0 == 0 || list.cycle_ns > limits::TIME {
        return Err(DeviceFault::CycleOutOfRange);
    }
    if let Some(index) = list.entries.iter().position(|entry| entry.duration_ns.0 == 0) {
        return Err(DeviceFault::EmptyEntry(index));
    }
    let sum = list.entries.iter().fold(0u64, |sum, entry| sum.saturating_add(entry.duration_ns.0));
    if sum != list.cycle_ns.0 {
        return Err(DeviceFault::WrongSum(Nanos(sum), list.cycle_ns));
    }
    let cycle = Cycle {
        base: (list.base_ns.0 % list.cycle_ns.0) as Time,
        length: list.cycle_ns.0 as Time,
        entries: list.entries.iter().map(|entry| (entry.gates, entry.duration_ns.0 as Time)).collect(),
    };
    let durations = || cycle.entries.iter().map(|&(_, duration)| duration as u64);
    if let Some(tick) = can.tick_ns
        && durations().chain([cycle.base as u64]).any(|time| time % tick.0 != 0)
    {
        return Err(DeviceFault::OffGrid(tick));
    }
    if let Some(most) = can.longest_entry_ns.filter(|most| durations().any(|duration| duration > most.0)) {
        return Err(DeviceFault::EntryTooLong(most));
    }
    let least_by_bytes = can.shortest_entry_bytes.map(|bytes| Nanos(port.time_for(bytes.into()) as u64));
    let least = can.shortest_entry_ns.max(least_by_bytes);
    if let Some(least) = least.filter(|least| durations().any(|duration| duration < least.0)) {
        return Err(DeviceFault::EntryTooShort(least));
    }
    if let Some(most) = can.longest_cycle_ns.filter(|&most| list.cycle_ns > most) {
        return Err(DeviceFault::CycleTooLong(most));
    }
    if can.one_window_per_queue == Some(true)
        && let Some(queue) = (0..8).find(|queue| cycle.windows(|gates| gates >> queue & 1 == 1).len() > 1)
    {
        return Err(DeviceFault::SeveralWindows(queue));
    }
    Ok(cycle)
}

/// The limits that the lists of one chip share.
pub(crate) fn check_chip(node: &Node, lists: &mut [&Cycle]) -> Result<(), DeviceFault> {
    let can = &node.capabilities;
    if let Some(most) = can.max_gated_ports.filter(|&most| lists.len() > most as usize) {
        return Err(DeviceFault::TooManyGatedPorts(lists.len(), most));
    }
    let entries: usize = lists.iter().map(|list| list.entries.len()).sum();
    if let Some(most) = can.max_chip_gate_entries.filter(|&most| entries > most as usize) {
        return Err(DeviceFault::ChipFull(entries, most));
    }
    if can.shared_schedule != Some(true) {
        return Ok(());
    }
    lists.sort_by_key(|list| list.length);
    if lists.windows(2).any(|pair| pair[1].length % pair[0].length != 0) {
        return Err(DeviceFault::UnrelatedCycles);
    }
    for (i, shorter) in lists.iter().enumerate() {
        let ticks: HashSet<Time> = events(shorter).map(|time| time % shorter.length).collect();
        let mut later = lists[i + 1..].iter().flat_map(|longer| events(longer));
        if let Some(time) = later.find(|time| ticks.contains(&(time % shorter.length))) {
            return Err(DeviceFault::SameTick(Nanos(time as u64)));
        }
    }
    Ok(())
}

fn events(list: &Cycle) -> impl Iterator<Item = Time> {
    list.entries.iter().scan(list.base, |now, (_, duration)| Some(std::mem::replace(now, *now + duration)))
}
