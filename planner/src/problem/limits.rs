//! What a port's device can hold, in the scheduler's numbers.

use takt_model::{Capabilities, Nanos, limits};

use super::time::{Time, ceil_div, round_up};

/// No device's limit: it only keeps odd periods from filling memory.
const MOST_ENTRIES: i64 = 32_768;

/// Limits that all ports of one chip share.
#[derive(Clone, Copy)]
pub(crate) struct Chip {
    pub(crate) gated_ports: usize,
    /// The ports' cycles must be multiples of one another, and no two may switch gates in the same tick.
    pub(crate) shared_schedule: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) grid: Time,
    /// The shortest entry, and so the shortest gap between two windows that do not touch.
    pub(crate) shortest_entry: Time,
    pub(crate) longest_entry: Time,
    pub(crate) longest_cycle: Time,
    /// For the port, or for the chip if there is one.
    pub(crate) entries: i64,
    pub(crate) port_entries: i64,
    pub(crate) chip: Option<Chip>,
    pub(crate) one_window_per_queue: bool,
    pub(crate) scheduled_queues: u32,
    /// At a change, taprio starts the first entry of a list in place of the old list's last.
    pub(crate) starts_early: bool,
}

impl Limits {
    pub(crate) fn of(can: &Capabilities, mbps: i64) -> Self {
        let time = |nanos: Option<Nanos>, absent: Nanos| nanos.unwrap_or(absent).0 as Time;
        let grid = time(can.tick_ns, Nanos(1));
        let shortest_by_bytes = ceil_div(i64::from(can.shortest_entry_bytes.unwrap_or(0)) * 8000, mbps);
        let shared_schedule = can.shared_schedule == Some(true);
        let is_chip = shared_schedule || can.max_gated_ports.or(can.max_chip_gate_entries).is_some();
        let gated_ports = can.max_gated_ports.map_or(usize::MAX, |most| most as usize);
        Self {
            grid,
            shortest_entry: round_up(time(can.shortest_entry_ns, Nanos(1)).max(shortest_by_bytes), grid),
            longest_entry: time(can.longest_entry_ns, limits::TIME) / grid * grid,
            longest_cycle: time(can.longest_cycle_ns, limits::TIME),
            entries: can.max_chip_gate_entries.map_or(MOST_ENTRIES, i64::from).min(MOST_ENTRIES),
            port_entries: can.max_gate_entries.map_or(i64::MAX, i64::from),
            chip: is_chip.then_some(Chip { gated_ports, shared_schedule }),
            one_window_per_queue: can.one_window_per_queue == Some(true),
            scheduled_queues: can.max_scheduled_queues.unwrap_or(7),
            starts_early: can.software_gates == Some(true) && !is_chip,
        }
    }

    pub(crate) fn shares_schedule(&self) -> bool {
        self.chip.is_some_and(|chip| chip.shared_schedule)
    }

    /// The rarest that windows may repeat. On a shared schedule a long entry cannot be split, because
    /// another port may switch gates in that tick.
    pub(crate) fn rarest(&self) -> Time {
        if self.shares_schedule() { self.longest_entry } else { self.longest_cycle }
    }

    /// The most entries that splitting long ones adds to a list of this cycle.
    pub(crate) fn splits_in(&self, cycle: Time) -> i64 {
        if cycle <= self.longest_entry || self.shares_schedule() { 0 } else { cycle / self.longest_entry }
    }

    /// The shortest entry that lasts at least `time`.
    pub(crate) fn entry_for(&self, time: Time) -> Time {
        round_up(time, self.grid).max(self.shortest_entry)
    }

    /// Whether some gap that is on the grid would be too short for an entry.
    pub(crate) fn has_short_gaps(&self) -> bool {
        self.shortest_entry > self.grid
    }

    /// Whether two windows that far apart would need an entry that is too short.
    pub(crate) fn forbids_gap(&self, gap: Time) -> bool {
        self.has_short_gaps() && (1..self.shortest_entry).contains(&gap)
    }
}

/// What a bridge can store.
#[derive(Clone, Copy)]
pub(crate) struct Memory {
    pub(crate) bytes: i64,
    pub(crate) block: i64,
    pub(crate) queue_frames: i64,
}

impl Memory {
    /// `None` if it has no limit.
    pub(crate) fn of(can: &Capabilities) -> Option<Self> {
        can.buffer_bytes.or(can.queue_frames).map(|_| Self {
            bytes: can.buffer_bytes.map_or(i64::MAX, i64::from),
            block: can.block_bytes.unwrap_or(1).into(),
            queue_frames: can.queue_frames.map_or(i64::MAX, i64::from),
        })
    }
}
