//! The first [`Derivation`](crate::Derivation) of gate lists from windows.
//!
//! Stored plans rely on exactly these lists, so nothing here may change them.

use takt_model::{GateEntry, GateList, Nanos};

use super::table::Timetable;
use crate::problem::{Port, PortId, Time, Topology, lcm, nanos};

/// `None` for a port without windows. Between windows every unscheduled queue is open.
pub(super) fn gate_list(table: &Timetable, topology: &Topology, port: PortId) -> Option<GateList> {
    let windows = &table.ports[port].windows;
    let cycle = list_cycle(table, topology, port);
    let mut repetitions: Vec<(Time, Time, u8)> = (windows.iter())
        .flat_map(|window| {
            (0..cycle / window.every)
                .map(|n| (window.start + n * window.every, window.length, 1 << window.queue))
        })
        .collect();
    repetitions.sort_unstable();
    let between = !windows.iter().fold(0, |scheduled, window| scheduled | 1 << window.queue);
    // The list begins with a window, so that its base time is no extra gate event.
    let base = repetitions.first()?.0;
    let mut entries: Vec<GateEntry> = Vec::with_capacity(2 * repetitions.len());
    let mut append = |gates: u8, duration: Time| match entries.last_mut() {
        _ if duration <= 0 => {}
        Some(last)
            if last.gates == gates
                && last.duration_ns.0 as Time + duration <= topology.ports[port].limits.longest_entry =>
        {
            last.duration_ns.0 += duration as u64;
        }
        _ => entries.push(GateEntry { gates, duration_ns: nanos(duration) }),
    };
    let mut now = base;
    for (start, length, gates) in repetitions {
        append(between, start - now);
        append(gates, length);
        now = start + length;
    }
    append(between, base + cycle - now);
    let Port { name, limits, .. } = &topology.ports[port];
    let mut list = GateList::new(name.clone(), nanos(base), nanos(cycle), entries);
    if limits.starts_early && (list.entries.len() as i64) < limits.port_entries {
        begin_in_a_gap(&mut list, limits.shortest_entry as u64);
    }
    Some(list)
}

/// On one chip each cycle is a multiple of the shorter ones.
fn list_cycle(table: &Timetable, topology: &Topology, port: PortId) -> Time {
    let own = table.ports[port].cycle;
    let cycles = topology.table_mates(&port).iter().map(|&mate| table.ports[mate].cycle);
    cycles.filter(|&cycle| cycle <= own).fold(own, lcm)
}

/// Makes the list begin `margin` into its longest gap, where the old list and the new one agree.
fn begin_in_a_gap(list: &mut GateList, margin: u64) {
    let gaps = list.entries.iter().copied().enumerate().filter(|(_, entry)| entry.gates & 1 == 1);
    let longest = gaps.max_by_key(|(_, entry)| entry.duration_ns);
    let Some((index, gap)) = longest.filter(|(_, gap)| gap.duration_ns.0 >= 2 * margin) else { return };
    let before: u64 = list.entries[..index].iter().map(|entry| entry.duration_ns.0).sum();
    list.base_ns.0 = (list.base_ns.0 + before + margin) % list.cycle_ns.0;
    list.entries.rotate_left(index);
    list.entries[0].duration_ns.0 -= margin;
    list.entries.push(GateEntry { duration_ns: Nanos(margin), ..gap });
}
