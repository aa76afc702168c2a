//! A port's windows and gaps as the entries of a list.

use takt_model::{GateEntry, GateList, Nanos};

use crate::problem::{Limits, PortId, Time, Topology, ceil_div, lcm, nanos};
use crate::timetable::table::Timetable;

/// Whether best effort's gate is open, which it is only between windows.
pub(super) fn is_gap(entry: &GateEntry) -> bool {
    entry.gates & 1 == 1
}

/// `None` for a port without windows. Between windows every unscheduled queue is open.
pub(super) fn gate_list(table: &Timetable, topology: &Topology, id: PortId) -> Option<GateList> {
    let port = &topology.ports[id];
    let cycle = list_cycle(table, topology, id);
    let mut repetitions: Vec<(Time, Time, u8)> =
        Vec::with_capacity(table.ports[id].windows_in(cycle) as usize);
    for window in &table.ports[id].windows {
        // A fixed guard band is part of an open window, but a frame that overruns needs closed gates.
        let closed = if port.overruns() { window.guard } else { 0 };
        let open = window.length - closed;
        for start in (0..cycle / window.every).map(|n| window.start + n * window.every) {
            repetitions.push((start, open, 1 << window.queue));
            repetitions.extend((closed > 0).then_some((start + open, closed, 0)));
        }
    }
    repetitions.sort_unstable();
    let between = !table.ports[id].scheduled;
    // The list begins with a window, so that its base time is no extra gate event.
    let base = repetitions.first()?.0;
    let longest = if port.limits.shares_schedule() { port.limits.longest_entry } else { Time::MAX };
    let mut entries: Vec<GateEntry> = Vec::with_capacity(2 * repetitions.len());
    let mut append = |gates: u8, duration: Time| match entries.last_mut() {
        _ if duration <= 0 => {}
        Some(last) if last.gates == gates && last.duration_ns.0 as Time + duration <= longest => {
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
    Some(GateList::new(port.name.clone(), nanos(base), nanos(cycle), entries))
}

/// The last steps, which change no gate's times.
pub(super) fn finish(list: &mut GateList, limits: &Limits) {
    if limits.splits_in(list.cycle_ns.0 as Time) > 0 {
        list.entries = list.entries.iter().flat_map(|&entry| split(entry, limits)).collect();
    }
    if limits.starts_early && (list.entries.len() as i64) < limits.port_entries {
        begin_in_a_gap(list, limits.shortest_entry as u64);
    }
}

/// Into the fewest parts that the device can count. They are equal but for a tick, so that none is too short.
fn split(entry: GateEntry, limits: &Limits) -> impl Iterator<Item = GateEntry> {
    let ticks = entry.duration_ns.0 as Time / limits.grid;
    let parts = ceil_div(entry.duration_ns.0 as Time, limits.longest_entry);
    (0..parts).map(move |part| {
        let own = ticks / parts + Time::from(part < ticks % parts);
        GateEntry { duration_ns: nanos(own * limits.grid), ..entry }
    })
}

/// On a shared schedule each cycle is a multiple of the shorter ones.
fn list_cycle(table: &Timetable, topology: &Topology, port: PortId) -> Time {
    let own = table.ports[port].cycle;
    let cycles = topology.schedule_mates(&port).iter().map(|&mate| table.ports[mate].cycle);
    cycles.filter(|&cycle| cycle <= own).fold(own, lcm)
}

/// Makes the list begin `margin` into its longest gap, where the old list and the new one agree.
fn begin_in_a_gap(list: &mut GateList, margin: u64) {
    let gaps = list.entries.iter().copied().enumerate().filter(|(_, entry)| is_gap(entry));
    let longest = gaps.max_by_key(|(_, entry)| entry.duration_ns);
    let Some((index, gap)) = longest.filter(|(_, gap)| gap.duration_ns.0 >= 2 * margin) else { return };
    let before: u64 = list.entries[..index].iter().map(|entry| entry.duration_ns.0).sum();
    list.base_ns.0 = (list.base_ns.0 + before + margin) % list.cycle_ns.0;
    list.entries.rotate_left(index);
    list.entries[0].duration_ns.0 -= margin;
    list.entries.push(GateEntry { duration_ns: Nanos(margin), ..gap });
}
