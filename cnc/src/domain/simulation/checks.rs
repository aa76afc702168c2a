//! What must hold. The devices' tables are compared with a whole compilation of the stored plan.

use std::collections::BTreeMap;
use std::time::Duration;

use takt_device::Tables;
use takt_model::{QueueGate, RolloutState, Schedule};

use super::World;
use crate::domain::Domain;
use crate::rollout::SimulatedDevice;
use crate::snapshot::Snapshot;

/// The CNC asks each agent twice a second.
const NOTICING: Duration = Duration::from_millis(520);

impl World {
    fn planned(&self, snapshot: &Snapshot) -> BTreeMap<String, Tables> {
        let names = self.devices.iter().map(|device| &device.name);
        takt_device::compile(&snapshot.network, &snapshot.streams(), &snapshot.plan(), names).unwrap()
    }

    fn devices_on<'a>(&'a self, schedule: &'a Schedule) -> impl Iterator<Item = &'a SimulatedDevice> {
        self.devices.iter().filter(|device| schedule.hops.iter().any(|hop| hop.port.node() == device.name))
    }

    /// No request may be under way.
    pub(super) fn check_nothing_is_lost(&mut self, domain: &Domain) {
        let snapshot = domain.snapshot().unwrap();
        for (name, versions) in self.versions.lock().unwrap().iter_mut() {
            let stored = snapshot.stream(name).map(|planned| planned.stream.clone());
            assert!(versions.contains(&stored), "{}: {stored:?} is none of {versions:?}", self.name);
            self.seen.unanswered_changes += versions.len() - 1;
            *versions = vec![stored];
        }
    }

    pub(super) fn check_no_stream_is_wrongly_configured(&self, domain: &Domain) {
        let snapshot = domain.snapshot().unwrap();
        let planned = self.planned(&snapshot);
        for row in snapshot.streams.values().map(|row| &row.planned) {
            if domain.rollout.stream(row, &snapshot).state != RolloutState::Configured {
                continue;
            }
            let schedule = row.entry.schedule().unwrap();
            let key = (schedule.vid, schedule.dest_mac);
            let entries = |tables: &Tables| {
                let functions = tables.streams.iter().filter(|entry| (entry.vid, entry.dest_mac) == key);
                let forwarding = tables.forwarding.iter().filter(|entry| (entry.vid, entry.dest_mac) == key);
                (Vec::from_iter(functions.cloned()), Vec::from_iter(forwarding.cloned()))
            };
            for device in self.devices_on(schedule) {
                let state = device.state();
                if state.changed.is_some_and(|time| time.elapsed() < NOTICING) {
                    continue;
                }
                let place = format!("{}: {} on {}", self.name, row.stream.name, device.name);
                assert!(!state.is_dead, "{place}, which is dead");
                assert_eq!(entries(&state.tables), entries(&planned[&device.name]), "{place}");
                // A lane may shift with a later change, and a slot never does.
                let slot = row.reservation.iter().filter(|held| held.rounds.is_none());
                for window in
                    slot.flat_map(|held| &held.windows).filter(|window| window.port.node() == device.name)
                {
                    let list =
                        state.tables.gate_lists.iter().find(|list| list.port == window.port).expect(&place);
                    let gate = QueueGate::new(list, schedule.priority.into()).expect(&place);
                    assert!(gate.open_for(window.start_ns.0, 0) > 0, "{place} has no window");
                }
            }
        }
    }

    pub(super) fn check_streams_on_live_devices_are_configured(&mut self, domain: &Domain) {
        let snapshot = domain.snapshot().unwrap();
        let is_behind = self.planned(&snapshot).iter().any(|(name, tables)| {
            self.devices.iter().any(|device| device.name == *name && device.state().tables != *tables)
        });
        let has_unknown_agent = self.devices.iter().any(|device| !domain.rollout.is_served(&device.name));
        for row in snapshot.streams.values().map(|row| &row.planned) {
            // Its talker may be the device of an agent that has never answered.
            let is_in_doubt = has_unknown_agent && !domain.rollout.is_served(&row.stream.talker);
            let is_alive = |schedule| self.devices_on(schedule).all(|device| !device.state().is_dead);
            if row.entry.schedule().is_some_and(is_alive) && !is_in_doubt {
                let status = domain.rollout.stream(row, &snapshot);
                assert_eq!(
                    status.state,
                    RolloutState::Configured,
                    "{}: {} {status:?}",
                    self.name,
                    row.stream.name
                );
                self.seen.configured_beside_a_waiting_stream += usize::from(is_behind);
            }
        }
    }

    pub(super) fn check_all_run_the_plan(&self, domain: &Domain) {
        let snapshot = domain.snapshot().unwrap();
        let planned = self.planned(&snapshot);
        for device in &self.devices {
            let state = device.state();
            assert!(
                state.tables == planned[&device.name],
                "{}: {} runs other tables",
                self.name,
                device.name
            );
            for port in state.ports.iter().filter(|&(_, is_up)| !is_up).map(|(port, _)| port) {
                let mut links = snapshot.network.links.iter();
                assert!(
                    links.any(|link| link.down && [&link.a, &link.b].contains(&port)),
                    "{}: {port}",
                    self.name
                );
            }
        }
    }
}
