//! Whether gate lists are well formed, and whether their devices can hold them.

use foldhash::HashSet;
use takt_model::{GateList, Nanos, Profile, limits};

use crate::port::Cycle;
use crate::topology::{Node, Port};
use crate::traffic::Time;

const SJA1110_TICK: Time = 200;
const SJA1110_PORTS: usize = 8;
const SJA1110_ENTRIES: usize = 4096;
const SJA1110_LONGEST_ENTRY: Time = 52_428_600;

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
    /// The base time or an entry is no multiple of the SJA1110's tick.
    #[error("a time is off the SJA1110's 200 ns grid")]
    OffGrid,
    /// An entry is longer than the SJA1110 can count.
    #[error("an entry is longer than the SJA1110's 52,428,600 ns")]
    EntryTooLong,
    /// An entry is shorter than the least that taprio takes.
    #[error("taprio refuses an entry under 60 byte times")]
    EntryTooShort,
    /// The cycle does not fit into the signed 32 bits of taprio.
    #[error("taprio refuses a cycle of 2^31 ns or more")]
    CycleTooLong,
    /// So many ports of one chip have gate lists.
    #[error("{0} gated ports exceed the SJA1110's {SJA1110_PORTS}")]
    TooManyGatedPorts(usize),
    /// The lists of one chip have so many entries together.
    #[error("{0} gate entries exceed the SJA1110's {SJA1110_ENTRIES}")]
    ChipFull(usize),
    /// Of two cycles on one chip, the shorter does not divide the longer.
    #[error("the cycles of its ports are not multiples of one another")]
    UnrelatedCycles,
    /// Two ports of one chip have a gate event at this time.
    #[error("two ports switch gates in the same tick, at {} ns", .0.0)]
    SameTick(Nanos),
}

pub(crate) fn read_list(list: &GateList, port: &Port, node: &Node) -> Result<Cycle, DeviceFault> {
    if let Some(most) = node.most_entries.filter(|&most| list.entries.len() > most as usize) {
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
    let any_entry =
        |is_bad: &dyn Fn(Time) -> bool| cycle.entries.iter().any(|&(_, duration)| is_bad(duration));
    match node.profile {
        Profile::Sja1110 if cycle.base % SJA1110_TICK != 0 || any_entry(&|d| d % SJA1110_TICK != 0) => {
            Err(DeviceFault::OffGrid)
        }
        Profile::Sja1110 if any_entry(&|d| d > SJA1110_LONGEST_ENTRY) => Err(DeviceFault::EntryTooLong),
        Profile::Linux if any_entry(&|d| d < port.time_for(60)) => Err(DeviceFault::EntryTooShort),
        Profile::Linux if cycle.length >= 1 << 31 => Err(DeviceFault::CycleTooLong),
        _ => Ok(cycle),
    }
}

/// The limits that the lists of one chip share.
pub(crate) fn check_chip(node: &Node, lists: &mut [&Cycle]) -> Result<(), DeviceFault> {
    if node.profile != Profile::Sja1110 {
        return Ok(());
    }
    let entries: usize = lists.iter().map(|list| list.entries.len()).sum();
    if lists.len() > SJA1110_PORTS {
        return Err(DeviceFault::TooManyGatedPorts(lists.len()));
    }
    if entries > SJA1110_ENTRIES {
        return Err(DeviceFault::ChipFull(entries));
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
