//! The gates of one port, and the lists that can be simulated.

use takt_model::{Capabilities, ClosingRule, GateClosing, GateList, InputError, Link, QueueGate, limits};

use crate::error::{between, require};
use crate::flow::wire_bytes;

pub(crate) struct PortGates {
    /// `None` for a queue that is always open, or that nothing uses.
    queues: [Option<QueueGate>; 8],
    rule: ClosingRule,
    overruns: bool,
    mbps: u32,
    /// The time of the longest best-effort frame that the port has to reckon with.
    longest: u64,
}

impl PortGates {
    /// Bit n of `used` says whether anything uses queue n.
    pub(crate) fn new(list: Option<&GateList>, used: u8, device: &Capabilities, link: &Link) -> Self {
        let overruns = device.closing() == GateClosing::Overrun;
        let longest = link.guarded_frame_bytes().min(link.frame_limit());
        Self {
            queues: std::array::from_fn(|queue| {
                QueueGate::new(list.filter(|_| used >> queue & 1 == 1)?, queue)
            }),
            rule: ClosingRule::new(device),
            overruns,
            mbps: link.mbps,
            longest: (u64::from(wire_bytes(longest)) * 8_000).div_ceil(link.mbps.into()),
        }
    }

    /// Whether a frame that takes `length` is within the max-SDU of its queue.
    pub(crate) fn accepts(&self, queue: usize, length: u64) -> bool {
        let needed = |gate| self.rule.open_time_needed(queue, gate, length, self.mbps);
        self.queues[queue].as_ref().is_none_or(|gate| needed(gate).is_some())
    }

    /// How long such a frame waits for its gate; `None` if no window holds it.
    pub(crate) fn wait(&self, queue: usize, now: u64, lag: u64, length: u64) -> Option<u64> {
        let Some(gate) = &self.queues[queue] else { return Some(0) };
        gate.wait(now, lag, self.rule.open_time_needed(queue, gate, length, self.mbps)?)
    }

    /// For how much longer best effort can hold a link that has been `idle` for so long.
    pub(crate) fn blocking(&self, now: u64, lag: u64, idle: u64) -> u64 {
        match &self.queues[0] {
            None => self.longest,
            // It must have begun before now, since priority decides a tie.
            Some(gate) if self.overruns => gate
                .last_open(now - 1, lag)
                .filter(|&ago| ago < idle)
                .map_or(0, |ago| self.longest.saturating_sub(ago + 1)),
            Some(gate) => self.longest.min(gate.open_for(now - 1, lag).saturating_sub(1)),
        }
    }
}

pub(crate) fn validate(list: &GateList) -> Result<(), InputError> {
    between("cycle_ns", list.cycle_ns.0, 1, limits::TIME.0)?;
    if let Some(empty) = list.entries.iter().position(|entry| entry.duration_ns.0 == 0) {
        return Err(InputError::new(format!("entries[{empty}].duration_ns"), "an entry lasts at least 1 ns"));
    }
    let sum: u128 = list.entries.iter().map(|entry| u128::from(entry.duration_ns.0)).sum();
    require(sum == list.cycle_ns.0.into(), "entries", || {
        format!("they add up to {sum} ns, but the cycle of {} is {} ns", list.port, list.cycle_ns.0)
    })
}
