//! How far a plan can be rolled out while some devices cannot take it.
//!
//! Those devices keep their tables. A stream that these do not carry as planned is *withheld* from all other
//! devices too, since half a route would send its frames into the windows of others.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use takt_device::Tables;
use takt_model::{DeviceState, DeviceStatus, InputError, PortName, QueueGate, Reservation, Schedule, Window};
use takt_planner::StreamChange;

use super::progress::Behind;
use super::route::devices_of;
use super::wanted::{Wanted, compile};
use crate::snapshot::{Snapshot, differences};
use crate::store::{Committed, LastGood};

/// Of one window, in the gate lists that are compared.
const MOST_REPETITIONS: u64 = 1_024;

/// One commit.
pub(super) struct Step {
    /// The plan with the streams that run afterwards.
    pub(super) running: Arc<Snapshot>,
    pub(super) devices: LastGood,
    pub(super) behind: Behind,
}

impl Step {
    pub(super) fn whole(wanted: &Wanted) -> Self {
        Self { running: wanted.snapshot.clone(), devices: wanted.devices.clone(), behind: Behind::new() }
    }
}

/// What the devices run, and what they should.
pub(super) struct Situation {
    pub(super) wanted: Wanted,
    pub(super) good: LastGood,
    pub(super) in_force: Option<Arc<Snapshot>>,
    pub(super) behind: Behind,
    pub(super) obstacles: Vec<DeviceStatus>,
}

impl Situation {
    /// `None` if no stream would gain from a commit.
    pub(super) fn step(&self) -> Result<Option<Step>, InputError> {
        let Wanted { snapshot, devices } = &self.wanted;
        let (kept, withheld) = self.kept_and_withheld();
        let mut running = Snapshot::clone(snapshot);
        for name in &withheld {
            // Its earlier version runs on if all its devices keep their tables.
            let stays = |schedule: &Schedule| {
                devices_of(schedule).all(|name| kept.contains(name) || !devices.contains_key(name))
            };
            let earlier = self.in_force.as_ref().and_then(|in_force| in_force.streams.get(name));
            match earlier.filter(|row| row.planned.entry.schedule().is_some_and(stays)) {
                Some(row) if *row != snapshot.streams[name] => {
                    running.streams.insert(name.clone(), row.clone())
                }
                _ => running.streams.remove(name),
            };
        }
        if self.in_force.as_ref().is_some_and(|in_force| !self.gains(in_force, &withheld, &kept)) {
            return Ok(None);
        }
        let rows = withheld.iter().filter_map(|name| snapshot.stream(name)?.entry.schedule());
        let crossed =
            rows.flat_map(devices_of).filter(|&name| devices.contains_key(name) && !kept.contains(name));
        let crossed = crossed.map(str::to_owned).collect();
        let mut without =
            compile(snapshot, &crossed, &withheld, |name| devices.contains_key(name), &self.good)?;
        let device = |(name, wanted): (&String, &Committed)| {
            let tables = match kept.contains(name) {
                true => self.good.get(name)?.tables.clone(),
                false => without.remove(name).unwrap_or_else(|| wanted.tables.clone()),
            };
            Some((name.clone(), Committed { server: wanted.server.clone(), tables }))
        };
        Ok(Some(Step {
            running: Arc::new(running),
            devices: devices.iter().filter_map(device).collect(),
            behind: kept.iter().map(|name| (name.clone(), self.plan_of(name).cloned())).collect(),
        }))
    }

    /// The plan that a device's last good tables were made from, if that is known.
    fn plan_of(&self, device: &str) -> Option<&Arc<Snapshot>> {
        self.behind.get(device).unwrap_or(&self.in_force).as_ref()
    }

    /// Whether a stream comes or goes that is not withheld, or a device that was left behind can follow.
    fn gains(&self, in_force: &Snapshot, withheld: &BTreeSet<String>, kept: &BTreeSet<String>) -> bool {
        let snapshot = &self.wanted.snapshot;
        let mut changes =
            differences(&in_force.streams, &snapshot.streams).filter(|(name, ..)| !withheld.contains(*name));
        !snapshot.has_network(&in_force.network)
            || self.behind.keys().any(|name| !kept.contains(name))
            || changes.any(|(_, old, new)| {
                let [old, new] =
                    [old, new].map(|row| row.map(|row| (&row.planned.stream, &row.planned.entry)));
                old != new
            })
    }

    /// The devices that keep their tables, and the streams that must wait for them.
    fn kept_and_withheld(&self) -> (BTreeSet<String>, BTreeSet<String>) {
        let rows = || self.wanted.snapshot.streams.values().map(|row| &row.planned);
        let reservations: HashMap<&String, &Reservation> = rows()
            .filter_map(|row| row.reservation.as_ref())
            .flat_map(|held| held.streams.iter().map(move |name| (name, held)))
            .collect();
        let is_rerouting = self.has_link_changed();
        let mut kept: BTreeSet<String> = self.obstacles.iter().map(|device| device.name.clone()).collect();
        let mut withheld = BTreeMap::new();
        loop {
            for row in rows() {
                let Some(schedule) = row.entry.schedule() else { continue };
                let reservation = reservations.get(&row.stream.name).copied();
                if devices_of(schedule)
                    .any(|name| kept.contains(name) && !self.carries(name, row, schedule, reservation))
                {
                    withheld.insert(&row.stream.name, schedule);
                }
            }
            let count = kept.len();
            // A failure's rerouting comes before all else.
            if !is_rerouting {
                kept.extend(withheld.iter().flat_map(|(name, planned)| self.needed_to_run_on(name, planned)));
            }
            if kept.len() == count {
                return (kept, withheld.into_keys().cloned().collect());
            }
        }
    }

    fn has_link_changed(&self) -> bool {
        let down = |plan: &Snapshot| Vec::from_iter(plan.network.links.iter().map(|link| link.down));
        self.in_force.as_ref().is_some_and(|in_force| down(in_force) != down(&self.wanted.snapshot))
    }

    /// A device that refuses still forwards, so a stream that waits for it must run on as it was. These are the
    /// devices whose tables it needs for that.
    fn needed_to_run_on(&self, name: &str, planned: &Schedule) -> Vec<String> {
        let earlier = match &self.in_force {
            Some(in_force) => in_force.stream(name).and_then(|row| row.entry.schedule()),
            None => Some(planned),
        };
        let Some(earlier) = earlier else { return Vec::new() };
        let is_unreachable = |device: &&DeviceStatus| device.state == DeviceState::Unreachable;
        let is_dead = |name: &str| {
            !self.is_unclaimed(name)
                && self.obstacles.iter().filter(is_unreachable).any(|device| device.name == name)
        };
        if devices_of(earlier).chain(devices_of(planned)).any(is_dead) {
            return Vec::new();
        }
        devices_of(earlier).filter(|&name| self.good.contains_key(name)).map(str::to_owned).collect()
    }

    /// Such an obstacle may belong to an agent that has never answered, or to none.
    fn is_unclaimed(&self, obstacle: &str) -> bool {
        !self.wanted.devices.contains_key(obstacle)
    }

    /// Whether some device forwards the stream already, on this route or another.
    fn is_let_in(&self, schedule: &Schedule) -> bool {
        let mut entries = self.good.values().flat_map(|device| &device.tables.forwarding);
        entries.any(|entry| (entry.vid, entry.dest_mac) == (schedule.vid, schedule.dest_mac))
    }

    /// Whether the last good tables of `device` do for the stream what the plan asks.
    fn carries(
        &self,
        device: &str,
        row: &StreamChange,
        schedule: &Schedule,
        reservation: Option<&Reservation>,
    ) -> bool {
        if self.is_unclaimed(device) {
            // A stream that has run without that agent does not need it now.
            return self.is_let_in(schedule);
        }
        let (Some(old), Some(new)) = (self.good.get(device), self.wanted.devices.get(device)) else {
            return false;
        };
        let has_moved =
            |plan: &Arc<Snapshot>| plan.stream(&row.stream.name).is_some_and(|was| was.entry != row.entry);
        let key = (schedule.vid, schedule.dest_mac);
        let entries = |tables: &'_ Tables| {
            let functions = tables.streams.iter().find(|entry| (entry.vid, entry.dest_mac) == key).cloned();
            let forwarding = tables.forwarding.iter().filter(|entry| (entry.vid, entry.dest_mac) == key);
            (functions, Vec::from_iter(forwarding.cloned()))
        };
        let has_window = |held: &Reservation, window: &Window| {
            // A lane has its talker's queue to itself, and its frames would take any further window.
            let is_whole_queue = held.rounds.is_some() && device == row.stream.talker;
            let length = if is_whole_queue { held.every_ns } else { window.length_ns };
            let open_times = |tables| {
                open_times(
                    tables,
                    &window.port,
                    schedule.priority,
                    [window.start_ns.0, length.0, held.every_ns.0],
                )
            };
            open_times(&old.tables) == open_times(&new.tables)
        };
        let mut windows =
            reservation.into_iter().flat_map(|held| held.windows.iter().map(move |window| (held, window)));
        *old == *new
            || !self.plan_of(device).is_some_and(has_moved)
                && entries(&old.tables) == entries(&new.tables)
                && windows.all(|(held, window)| window.port.node() != device || has_window(held, window))
    }
}

/// For how long a queue's gate is open in each of the first repetitions of a window. Empty if it never closes.
fn open_times(tables: &Tables, port: &PortName, queue: u8, [start, length, every]: [u64; 3]) -> Vec<u64> {
    let list = tables.gate_lists.iter().find(|list| list.port == *port);
    let Some(gate) = list.and_then(|list| QueueGate::new(list, queue.into())) else { return Vec::new() };
    let starts = (0..MOST_REPETITIONS).map(|repetition| start + repetition * every);
    starts.map(|start| gate.open_between(start, start + length)).collect()
}
