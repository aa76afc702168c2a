//! From windows to gate control lists.

use takt_model::{BestEffort, GateEntry, GateList, Nanos, Share};

use super::Timetable;
use crate::time::{Time, lcm, nanos};
use crate::topology::{Port, PortId, Topology};

impl Timetable {
    /// `None` for a port without windows. Between windows every unscheduled queue is open.
    pub(crate) fn gate_list(&self, topology: &Topology, port: PortId) -> Option<GateList> {
        let openings = &self.ports[port].openings;
        let cycle = self.list_cycle(topology, port);
        let mut windows: Vec<(Time, Time, u8)> = (openings.iter())
            .flat_map(|opening| {
                (0..cycle / opening.every)
                    .map(|n| (opening.start + n * opening.every, opening.length, 1 << opening.queue))
            })
            .collect();
        windows.sort_unstable();
        let between = !openings.iter().fold(0, |scheduled, opening| scheduled | 1 << opening.queue);
        // The list begins with a window, so that its base time is no extra gate event.
        let base = windows.first()?.0;
        let mut entries: Vec<GateEntry> = Vec::with_capacity(2 * windows.len());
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
        for (start, length, gates) in windows {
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
    fn list_cycle(&self, topology: &Topology, port: PortId) -> Time {
        let own = self.ports[port].cycle;
        let cycles = topology.table_mates(&port).iter().map(|&mate| self.ports[mate].cycle);
        cycles.filter(|&cycle| cycle <= own).fold(own, lcm)
    }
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
