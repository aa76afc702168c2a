//! What the agents' reports say about a device, and about a stream.

use takt_model::{DeviceState, DeviceStatus, NodeKind, RolloutState, Schedule, Stream, StreamStatus};

use super::Rollout;
use crate::snapshot::Snapshot;

impl Rollout {
    /// Every bridge, and the stations that an agent serves.
    pub(crate) fn devices(&self, snapshot: &Snapshot) -> Vec<DeviceStatus> {
        let nodes = snapshot.network.nodes.iter();
        let shown = nodes.filter(|node| {
            node.kind == NodeKind::Bridge || self.claimed(&node.name, snapshot.revision).is_some()
        });
        shown.map(|node| self.device(&node.name, snapshot.revision)).collect()
    }

    pub(crate) fn stream(&self, stream: &Stream, schedule: &Schedule, revision: i64) -> StreamStatus {
        let mut status = StreamStatus::default();
        for node in schedule.hops.iter().map(|hop| hop.port.node()) {
            if node != stream.talker && status.devices.iter().all(|device| device.name != node) {
                status.devices.push(self.device(node, revision));
            }
        }
        let is_configured = |device: &DeviceStatus| device.state == DeviceState::Configured;
        status.talker_gated = self.claimed(&stream.talker, revision).as_ref().is_some_and(is_configured);
        if status.devices.iter().all(is_configured) {
            status.state = RolloutState::Configured;
        }
        status
    }

    fn device(&self, name: &str, revision: i64) -> DeviceStatus {
        self.claimed(name, revision).unwrap_or_else(|| {
            // An agent that has not answered yet may turn out to serve it.
            let reports = self.agents.iter().map(|agent| agent.report.borrow());
            let mut unknown = reports.filter(|report| report.failure.is_some() || report.revision < revision);
            let (state, message) = match unknown.next().map(|report| report.failure.clone()) {
                Some(Some(failure)) => (DeviceState::Unreachable, Some(failure)),
                Some(None) => (DeviceState::Pending, None),
                None => (DeviceState::Unmanaged, Some("no agent serves it".to_owned())),
            };
            DeviceStatus::new(name.to_owned(), state, message)
        })
    }

    fn claimed(&self, name: &str, revision: i64) -> Option<DeviceStatus> {
        self.agents.iter().find_map(|agent| {
            let report = agent.report.borrow();
            let device = report.devices.iter().find(|device| device.name == name)?;
            Some(match &report.failure {
                Some(_) => {
                    DeviceStatus::new(name.to_owned(), DeviceState::Unreachable, report.failure.clone())
                }
                None if report.revision < revision => {
                    DeviceStatus::new(name.to_owned(), DeviceState::Pending, None)
                }
                None => device.clone(),
            })
        })
    }
}
