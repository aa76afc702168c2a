//! Which devices a stream concerns.

use std::collections::BTreeSet;

use takt_model::Schedule;

use crate::snapshot::{Snapshot, differences};

/// The talker first, and then the bridges. One with several egress ports comes several times.
pub(super) fn devices_of(schedule: &Schedule) -> impl Iterator<Item = &str> + Clone {
    schedule.hops.iter().map(|hop| hop.port.node())
}

/// Those that carry a stream which is new or has changed since `before`.
pub(super) fn devices_of_changes(before: Option<&Snapshot>, after: &Snapshot) -> BTreeSet<String> {
    let empty = Snapshot::default();
    let rows = differences(&before.unwrap_or(&empty).streams, &after.streams).filter_map(|(_, _, row)| row);
    let devices: BTreeSet<_> =
        rows.filter_map(|row| row.planned.entry.schedule()).flat_map(devices_of).collect();
    devices.into_iter().map(str::to_owned).collect()
}
