//! The switches on one link: which of them a frame is for, and what is counted.

use std::collections::{BTreeMap, HashMap};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::registry::Registry;
use takt_model::{Capabilities, MacAddress};

use super::chip::{Board, Chip};
use crate::f123::{Frame, Status, SwitchKey, claimed_device};
use crate::link::count_malformed;
use crate::plane::{Cable, Carries, End, Plane};

#[derive(Clone, Default)]
pub(crate) struct Counters {
    pub requests: Counter,
    pub malformed: Counter,
    pub stale: Counter,
    pub applied: Counter,
    pub refused: Counter,
}

impl Counters {
    fn register(&self, registry: &mut Registry) {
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
    /// By device ID and port: whether the link is up, where that has been said. It outlasts a loss of power.
    links: HashMap<u16, BTreeMap<u16, bool>>,
    cables: Vec<Cable>,
    pub plane: Plane,
    pub counters: Counters,
}

impl Rack {
    /// `first_boot` must be random: the boot IDs count on from it.
    pub(crate) fn new(address: MacAddress, first_boot: u64) -> Self {
        Self {
            address,
            chips: HashMap::new(),
            last_boot: first_boot,
            links: HashMap::new(),
            cables: Vec::new(),
            plane: Plane::new(),
            counters: Counters::default(),
        }
    }

    pub(crate) fn register_metrics(&self, registry: &mut Registry) {
        self.counters.register(registry);
        for (name, help, counter) in self.plane.counters.described() {
            registry.register(name, help, counter.clone());
        }
    }

    /// Adds a switch with empty tables, unless it is there.
    pub(crate) fn plug(&mut self, id: u16, capabilities: &Capabilities, key: SwitchKey) {
        self.last_boot = self.last_boot.wrapping_add(1);
        self.chips
            .entry(id)
            .or_insert_with(|| Chip::new(capabilities.clone(), key, self.last_boot, self.counters.clone()));
        self.plane.plug(id, capabilities);
    }

    pub(crate) fn set_link(&mut self, id: u16, port: u16, up: bool) {
        self.links.entry(id).or_default().insert(port, up);
        self.wire();
    }

    pub(crate) fn set_cables(&mut self, cables: Vec<Cable>) {
        self.cables = cables;
        self.wire();
    }

    fn wire(&mut self) {
        let is_down = |end: &End| match end {
            End::Switch(id, port) => self.links.get(id).and_then(|links| links.get(port)) == Some(&false),
            End::Outside(_) => false,
        };
        let mut cables = self.cables.clone();
        for cable in cables.iter_mut().filter(|cable| cable.ends.iter().any(is_down)) {
            cable.carries = Carries::Nothing;
        }
        self.plane.set_cables(cables);
    }

    #[cfg(test)]
    pub(crate) fn change_time(&self, id: u16) -> Option<takt_device::ChangeTime> {
        Some(self.chips.get(&id)?.change_time)
    }

    pub(crate) fn unplug(&mut self, id: u16) {
        self.chips.remove(&id);
        self.plane.unplug(id);
    }

    /// Takes away every switch and every cable.
    pub(crate) fn clear(&mut self) {
        for (id, _) in self.chips.drain() {
            self.plane.unplug(id);
        }
        self.links.clear();
        self.set_cables(Vec::new());
    }

    /// Takes a 0xF123 frame and the data plane's time, and returns the one to send back.
    #[must_use]
    pub(crate) fn handle(&mut self, now: u64, ethernet: &[u8]) -> Option<Vec<u8>> {
        let malformed = |cause| count_malformed(&self.counters.malformed, &cause);
        let chip = self.chips.get_mut(&claimed_device(ethernet).map_err(malformed).ok()?)?;
        let parsed = Frame::parse(ethernet, &chip.key).map_err(malformed).ok();
        let (source, request) = parsed.filter(|(_, frame)| frame.status == Status::Request)?;
        self.counters.requests.inc();
        let board = Board { now, plane: &mut self.plane, links: self.links.get(&request.device) };
        Some(chip.answer(&request, board).to_ethernet(self.address, source, &chip.key))
    }
}
