//! The switches on one link: which of them a frame is for, and what is counted.

use std::collections::HashMap;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;
use takt_model::{MacAddress, Profile};

use super::chip::Chip;
use crate::f123::{Frame, Status, SwitchKey, claimed_device};
use crate::link::count_malformed;

#[derive(Clone, Default)]
pub(crate) struct Counters {
    pub requests: Counter,
    pub malformed: Counter,
    pub stale: Counter,
    pub applied: Counter,
    pub refused: Counter,
}

impl Counters {
    pub(crate) fn register(&self, registry: &mut Registry) {
        for (name, help, counter) in [
            ("switch_requests", "Request frames that an emulated switch answered", &self.requests),
            ("switch_malformed_frames", "Frames or tables that it could not read or trust", &self.malformed),
            ("switch_stale_frames", "Frames that were late, replayed or from before its start", &self.stale),
            ("switch_writes_applied", "Writes that it committed", &self.applied),
            ("switch_writes_refused", "Writes beyond its limits", &self.refused),
        ] {
            registry.register(name, help, counter.clone());
        }
    }
}

pub(crate) struct Rack {
    address: MacAddress,
    chips: HashMap<u16, Chip>,
    last_boot: u64,
    pub counters: Counters,
}

impl Rack {
    /// `first_boot` must be random: the boot IDs count on from it.
    pub(crate) fn new(address: MacAddress, first_boot: u64) -> Self {
        Self { address, chips: HashMap::new(), last_boot: first_boot, counters: Counters::default() }
    }

    /// Adds a switch with empty tables, unless it is there.
    pub(crate) fn plug(&mut self, id: u16, profile: Profile, key: SwitchKey) {
        self.last_boot = self.last_boot.wrapping_add(1);
        self.chips
            .entry(id)
            .or_insert_with(|| Chip::new(profile, key, self.last_boot, self.counters.clone()));
    }

    pub(crate) fn set_link(&mut self, id: u16, port: u16, up: bool) {
        self.chips.get_mut(&id).map(|chip| chip.links.insert(port, up));
    }

    #[cfg(test)]
    pub(crate) fn change_time(&self, id: u16) -> Option<takt_yang::ChangeTime> {
        Some(self.chips.get(&id)?.change_time)
    }

    pub(crate) fn unplug(&mut self, id: u16) {
        self.chips.remove(&id);
    }

    /// Takes a 0xF123 frame, and returns the one to send back.
    #[must_use]
    pub(crate) fn handle(&mut self, ethernet: &[u8]) -> Option<Vec<u8>> {
        let malformed = |cause| count_malformed(&self.counters.malformed, &cause);
        let chip = self.chips.get_mut(&claimed_device(ethernet).map_err(malformed).ok()?)?;
        let parsed = Frame::parse(ethernet, &chip.key).map_err(malformed).ok();
        let (source, request) = parsed.filter(|(_, frame)| frame.status == Status::Request)?;
        self.counters.requests.inc();
        Some(chip.answer(&request).to_ethernet(self.address, source, &chip.key))
    }
}
