//! Whether a device can hold more windows. Windows that touch are counted apart, so that removing one
//! never makes a list too long.

use super::obstacle::Obstacle;
use super::table::Timetable;
use crate::problem::{PortId, Queues, Time, Topology, lcm};

impl Timetable {
    /// The cycle that a port's schedule would need with one more period in it.
    pub(crate) fn cycle_with(&self, topology: &Topology, port: PortId, every: Time) -> Time {
        topology.schedule_mates(&port).iter().fold(every, |cycle, &mate| lcm(cycle, self.ports[mate].cycle))
    }

    /// Whether the gate lists of `ports` stay of a size that can be written with one more period.
    pub(crate) fn can_repeat(&self, topology: &Topology, ports: &[PortId], every: Time) -> bool {
        ports.iter().all(|port| {
            let cycle = self.cycle_with(topology, *port, every);
            let limits = &topology.ports[*port].limits;
            let mut windows =
                topology.schedule_mates(port).iter().map(|&mate| self.ports[mate].windows_in(cycle));
            cycle <= limits.longest_cycle
                && (cycle / every).max(limits.splits_in(cycle)) <= limits.entries
                && windows.all(|count| count <= limits.entries)
        })
    }

    /// Those of `queues` in which each of `ports` can open one more window.
    pub(crate) fn queues_with_room(
        &self,
        topology: &Topology,
        queues: Queues,
        mut ports: impl Iterator<Item = PortId>,
    ) -> Result<Queues, Obstacle> {
        ports.try_fold(queues, |queues, port| {
            let left = queues & self.ports[port].queues_with_room(&topology.ports[port].limits);
            if left == 0 { Err(Obstacle::QueueLimit(port)) } else { Ok(left) }
        })
    }

    /// Whether the devices can hold one more window on each of `ports`.
    pub(crate) fn has_room(
        &self,
        topology: &Topology,
        ports: impl Iterator<Item = PortId> + Clone,
        every: Time,
    ) -> Result<(), Obstacle> {
        for port in ports.clone() {
            let limits = &topology.ports[port].limits;
            let cycle = self.cycle_with(topology, port, every);
            let opens_twice =
                limits.one_window_per_queue && ![0, every].contains(&self.cycle_with(topology, port, 0));
            if every % limits.grid != 0
                || every > limits.rarest()
                || cycle > limits.longest_cycle
                || opens_twice
            {
                return Err(Obstacle::Cycle(port));
            }
            let mut in_table: i64 = 0;
            let mut gated = 0;
            for &mate in topology.table_mates(&port) {
                let is_new = mate == port || ports.clone().any(|new| new == mate);
                let cycle = match mate == port || limits.shares_schedule() {
                    true => cycle,
                    false => lcm(self.ports[mate].cycle, if is_new { every } else { 0 }),
                };
                let windows =
                    self.ports[mate].windows_in(cycle).saturating_add(i64::from(is_new) * (cycle / every));
                let entries = most_entries(topology, mate, windows, cycle);
                if entries > limits.port_entries {
                    return Err(Obstacle::Entries(port));
                }
                in_table = in_table.saturating_add(entries);
                gated += usize::from(windows > 0);
            }
            if in_table > limits.entries {
                return Err(Obstacle::ChipEntries(port));
            }
            if limits.chip.is_some_and(|chip| gated > chip.gated_ports) {
                return Err(Obstacle::GatedPorts(port));
            }
        }
        Ok(())
    }
}

/// The entries that a list must have room for: each window, and the gap behind it.
fn most_entries(topology: &Topology, port: PortId, windows: i64, cycle: Time) -> i64 {
    let port = &topology.ports[port];
    if windows == 0 {
        return 0;
    }
    let mut each = 2;
    let mut once = port.limits.splits_in(cycle);
    if port.overruns() {
        // A lane's window at its talker ends with closed gates.
        each += i64::from(!topology.nodes[port.node].is_bridge);
        // A guard band is one more entry. Where the table is full, all gaps but one can do without, by
        // staying closed.
        each += i64::from(port.has_best_effort_claim());
        once += i64::from(!port.has_best_effort_claim());
    }
    windows.saturating_mul(each).saturating_add(once)
}
