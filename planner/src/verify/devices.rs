//! Whether gate lists are well formed, and whether their devices can hold them.

use foldhash::HashSet;
use takt_model::{GateList, Profile, limits};

use super::Fault;
use super::fabric::{Device, Egress};
use super::gate::Cycle;
use super::traffic::Time;

const SJA1110_TICK: Time = 200;
const SJA1110_PORTS: usize = 8;
const SJA1110_ENTRIES: usize = 4096;
const SJA1110_LONGEST_ENTRY: Time = 52_428_600;

pub(super) fn read_list(list: &GateList, port: &Egress, device: &Device) -> Result<Cycle, String> {
    if let Some(most) = device.most_entries.filter(|&most| list.entries.len() > most as usize) {
        return Err(format!("{} entries exceed the node's max_gate_entries of {most}", list.entries.len()));
    }
    if list.cycle_ns.0 == 0 || list.cycle_ns > limits::TIME {
        return Err(format!("the cycle must be from 1 ns to {}", limits::TIME));
    }
    if let Some(index) = list.entries.iter().position(|entry| entry.duration_ns.0 == 0) {
        return Err(format!("entry {index} has no length"));
    }
    let sum = list.entries.iter().fold(0u64, |sum, entry| sum.saturating_add(entry.duration_ns.0));
    if sum != list.cycle_ns.0 {
        return Err(format!("the entries add up to {sum} ns, not to the cycle of {} ns", list.cycle_ns.0));
    }
    let cycle = Cycle {
        base: (list.base_ns.0 % list.cycle_ns.0) as Time,
        length: list.cycle_ns.0 as Time,
        entries: list.entries.iter().map(|entry| (entry.gates, entry.duration_ns.0 as Time)).collect(),
    };
    let any_entry =
        |is_bad: &dyn Fn(Time) -> bool| cycle.entries.iter().any(|&(_, duration)| is_bad(duration));
    let fault = match device.profile {
        Profile::Sja1110 if cycle.base % SJA1110_TICK != 0 || any_entry(&|d| d % SJA1110_TICK != 0) => {
            "a time is off the SJA1110's 200 ns grid"
        }
        Profile::Sja1110 if any_entry(&|d| d > SJA1110_LONGEST_ENTRY) => {
            "an entry is longer than the SJA1110's 52,428,600 ns"
        }
        Profile::Linux if any_entry(&|d| d < port.time_for(60)) => {
            "taprio refuses an entry under 60 byte times"
        }
        Profile::Linux if cycle.length >= 1 << 31 => "taprio refuses a cycle of 2^31 ns or more",
        _ => return Ok(cycle),
    };
    Err(fault.to_owned())
}

/// The limits that the lists of one chip share.
pub(super) fn check_chip(device: &Device, lists: &mut [&Cycle]) -> Result<(), Fault> {
    if device.profile != Profile::Sja1110 {
        return Ok(());
    }
    let fault = |cause: String| Err(Fault::new(&device.name, cause));
    let entries: usize = lists.iter().map(|list| list.entries.len()).sum();
    if lists.len() > SJA1110_PORTS {
        return fault(format!("{} gated ports exceed the SJA1110's {SJA1110_PORTS}", lists.len()));
    }
    if entries > SJA1110_ENTRIES {
        return fault(format!("{entries} gate entries exceed the SJA1110's {SJA1110_ENTRIES}"));
    }
    lists.sort_by_key(|list| list.length);
    if lists.windows(2).any(|pair| pair[1].length % pair[0].length != 0) {
        return fault("the cycles of its ports are not multiples of one another".to_owned());
    }
    for (i, shorter) in lists.iter().enumerate() {
        let ticks: HashSet<Time> = events(shorter).map(|time| time % shorter.length).collect();
        let mut later = lists[i + 1..].iter().flat_map(|longer| events(longer));
        if let Some(time) = later.find(|time| ticks.contains(&(time % shorter.length))) {
            return fault(format!("two ports switch gates in the same tick, at {time} ns"));
        }
    }
    Ok(())
}

fn events(list: &Cycle) -> impl Iterator<Item = Time> {
    list.entries.iter().scan(list.base, |now, (_, duration)| Some(std::mem::replace(now, *now + duration)))
}
