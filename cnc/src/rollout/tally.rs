//! Sums what the devices count into totals for each stream, which never fall while the stream exists.
//!
//! A device counts by VLAN and address, and may start again from 0. A stream may change both when it
//! is replaced, and another may then take them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use takt_device::StreamCount;
use takt_model::{Excess, FrameCounters, MacAddress};

use super::route::devices_of;
use crate::snapshot::Snapshot;

/// What devices know a stream by.
type Identity = (u16, MacAddress);

/// The totals of one domain's streams. It holds nothing but the streams of the plan, so the plan's limits
/// are its own.
#[derive(Default)]
pub(crate) struct Tally(Mutex<State>);

#[derive(Default)]
struct State {
    accounts: HashMap<Identity, Account>,
    /// By the names of the streams that some device has counted.
    totals: BTreeMap<String, FrameCounters>,
    /// The devices that carry a stream which asks for demotion. Its CUC acts on their counts.
    watched: BTreeSet<String>,
}

struct Account {
    /// `None` while the identity passes from one stream to another, since the frames may be of either.
    stream: Option<String>,
    /// The one whose `passed` counts: all that follow see the same frames again.
    edge: Option<String>,
    /// The last of each device.
    readings: BTreeMap<String, FrameCounters>,
}

/// How far a change has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// Devices may count under the old plan or under the new.
    Committing,
    InForce,
}

impl Tally {
    /// `agents` has the devices that a Takt agent serves, since only those count.
    pub(super) fn follow(&self, snapshot: &Snapshot, agents: &BTreeSet<String>, phase: Phase) {
        let state = &mut *self.state();
        let mut earlier = std::mem::take(&mut state.accounts);
        state.watched.clear();
        for (name, row) in &snapshot.streams {
            let Some(schedule) = row.planned.entry.schedule() else { continue };
            let identity = (schedule.vid, schedule.dest_mac);
            let route = devices_of(schedule).filter(|&device| agents.contains(device));
            if row.planned.stream.excess == Excess::Demote {
                state.watched.extend(route.clone().map(str::to_owned));
            }
            let old = earlier.remove(&identity);
            let changes_hands = phase == Phase::Committing
                && old.as_ref().is_some_and(|old| old.stream.as_ref() != Some(name));
            let account = Account {
                stream: (!changes_hands).then(|| name.clone()),
                edge: route.clone().next().map(str::to_owned),
                readings: old.map(|old| old.readings).unwrap_or_default(),
            };
            state.accounts.insert(identity, account);
        }
        if phase == Phase::Committing {
            state.accounts.extend(earlier);
        } else {
            state.totals.retain(|name, _| snapshot.streams.contains_key(name));
        }
    }

    /// `served` has the devices of the server that has sent `counts`.
    pub(super) fn record(&self, counts: Vec<StreamCount>, served: &BTreeSet<String>) {
        let state = &mut *self.state();
        for count in counts.into_iter().filter(|count| served.contains(&count.device)) {
            let Some(account) = state.accounts.get_mut(&(count.vid, count.dest_mac)) else { continue };
            let is_edge = account.edge.as_ref() == Some(&count.device);
            let last = account.readings.insert(count.device, count.frames).unwrap_or_default();
            let Some(stream) = &account.stream else { continue };
            let mut new = since(last, count.frames).unwrap_or(count.frames);
            if !is_edge {
                new.passed = 0;
            }
            add(state.totals.entry(stream.clone()).or_default(), new);
        }
    }

    pub(super) fn watches_any(&self, devices: &BTreeSet<String>) -> bool {
        !self.state().watched.is_disjoint(devices)
    }

    pub(super) fn of(&self, stream: &str) -> Option<FrameCounters> {
        self.state().totals.get(stream).copied()
    }

    /// The totals that are `wanted`, by the names of their streams.
    pub(crate) fn select(&self, wanted: impl Fn(&FrameCounters) -> bool) -> BTreeMap<String, FrameCounters> {
        let state = self.state();
        let totals = state.totals.iter().filter(|(_, total)| wanted(total));
        totals.map(|(name, total)| (name.clone(), *total)).collect()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// `None` if the device has started again from 0.
fn since(last: FrameCounters, mut now: FrameCounters) -> Option<FrameCounters> {
    now.passed = now.passed.checked_sub(last.passed)?;
    now.demoted = now.demoted.checked_sub(last.demoted)?;
    now.dropped = now.dropped.checked_sub(last.dropped)?;
    now.overflowed = now.overflowed.checked_sub(last.overflowed)?;
    Some(now)
}

fn add(total: &mut FrameCounters, new: FrameCounters) {
    total.passed = total.passed.saturating_add(new.passed);
    total.demoted = total.demoted.saturating_add(new.demoted);
    total.dropped = total.dropped.saturating_add(new.dropped);
    total.overflowed = total.overflowed.saturating_add(new.overflowed);
}
