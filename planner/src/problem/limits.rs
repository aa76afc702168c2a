//! What each kind of device can hold.

use takt_model::{Node, Profile, limits};

use super::time::{Time, ceil_div};

/// Limits that all ports of one chip share. Their cycles must also be multiples of one another,
/// and no two of them may switch gates in the same tick.
#[derive(Clone, Copy)]
pub(crate) struct Chip {
    pub(crate) gated_ports: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) grid: Time,
    /// The shortest entry, and so the shortest gap between two windows that do not touch.
    pub(crate) shortest_entry: Time,
    /// Windows must repeat at least this often, so that no gap needs a longer entry.
    pub(crate) longest_entry: Time,
    pub(crate) longest_cycle: Time,
    /// For the port, or for the chip if there is one.
    pub(crate) entries: i64,
    /// What the scenario allows each port.
    pub(crate) port_entries: i64,
    pub(crate) chip: Option<Chip>,
    /// At a change, taprio starts the first entry of a list in place of the old list's last.
    pub(crate) starts_early: bool,
}

impl Limits {
    pub(crate) fn of(node: &Node, mbps: i64) -> Self {
        let forever = limits::TIME.0 as Time;
        // A generic device has no limit; this one only keeps odd periods from filling memory.
        let generic = Self {
            grid: 1,
            shortest_entry: 1,
            longest_entry: forever,
            longest_cycle: forever,
            entries: 32_768,
            port_entries: node.max_gate_entries.map_or(i64::MAX, i64::from),
            chip: None,
            starts_early: false,
        };
        match node.profile {
            Profile::Sja1110 => Self {
                grid: 200,
                longest_entry: 52_428_600,
                entries: 4096,
                chip: Some(Chip { gated_ports: 8 }),
                ..generic
            },
            Profile::Linux => Self {
                shortest_entry: ceil_div(60 * 8000, mbps),
                longest_cycle: (1 << 31) - 1,
                starts_early: true,
                ..generic
            },
            _ => generic,
        }
    }

    /// Whether two windows that far apart would need an entry that is too short.
    pub(crate) fn forbids_gap(&self, gap: Time) -> bool {
        (1..self.shortest_entry).contains(&gap)
    }
}
