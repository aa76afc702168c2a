//! The addresses that a switch has learnt for best effort.

use std::collections::BTreeMap;

use takt_model::MacAddress;

/// As many as an SJA1110 holds. Frames to any further address are flooded.
const MOST_ADDRESSES: usize = 1024;
/// The time that 802.1Q recommends.
const AGEING_NS: u64 = 300_000_000_000;
/// A flood of new addresses must not make each of its frames search the whole table.
const SWEEP_EVERY_NS: u64 = 1_000_000_000;

#[derive(Default)]
pub(super) struct Addresses {
    /// The port of each, and when it is forgotten.
    known: BTreeMap<MacAddress, (u16, u64)>,
    next_sweep: u64,
}

impl Addresses {
    pub(super) fn learn(&mut self, now: u64, address: MacAddress, port: u16) {
        if self.next_sweep <= now {
            self.known.retain(|_, &mut (_, until)| now < until);
            self.next_sweep = now + SWEEP_EVERY_NS;
        }
        if self.known.len() < MOST_ADDRESSES || self.known.contains_key(&address) {
            self.known.insert(address, (port, now + AGEING_NS));
        }
    }

    pub(super) fn port_of(&self, now: u64, address: MacAddress) -> Option<u16> {
        self.known.get(&address).filter(|&&(_, until)| now < until).map(|&(port, _)| port)
    }

    pub(super) fn forget(&mut self) {
        self.known.clear();
    }
}
