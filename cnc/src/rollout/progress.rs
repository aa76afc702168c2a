//! What the coordinator tells of its work.

use std::collections::BTreeSet;
use std::sync::Arc;

use takt_device::ChangeTime;
use takt_model::{DeviceStatus, RolloutTiming};

use crate::snapshot::Snapshot;

/// A plan that the devices have been told to run, and from when.
pub(crate) type Commit = (Arc<Snapshot>, ChangeTime);

/// What became of the last attempt to bring the devices to the plan.
#[derive(Clone, Default)]
pub(super) struct Progress {
    pub(super) revision: i64,
    /// The last plan that was committed whole.
    pub(super) in_force: Option<Arc<Snapshot>>,
    /// The devices whose tables have yet to change.
    pub(super) waiting: BTreeSet<String>,
    pub(super) obstacles: Vec<DeviceStatus>,
    pub(super) timing: RolloutTiming,
}
