//! What the servers' reports and the last rollout say about a device, and about a stream.

use serde::Serialize;
use takt_model::{
    DeviceState, DeviceStatus, Excess, Node, NodeKind, PortName, RolloutState, Schedule, StreamStatus,
};
use takt_planner::StreamChange;
use utoipa::ToSchema;

use super::handle::Rollout;
use super::progress::Progress;
use super::warnings;
use crate::snapshot::Snapshot;

/// How far the devices have followed the plan.
#[derive(Clone, PartialEq, Serialize, ToSchema)]
pub(crate) struct RolloutReport {
    /// The one that is stored.
    revision: i64,
    /// The last that was committed on all devices; null if none has been since this CNC took the domain.
    in_force: Option<i64>,
    state: RolloutState,
    devices: Vec<DeviceStatus>,
}

impl Rollout {
    pub(crate) fn report(&self, snapshot: &Snapshot) -> RolloutReport {
        let in_force = self.progress.borrow().whole;
        let devices = self.devices(snapshot);
        let state = match devices.iter().all(|device| device.state == DeviceState::Configured) {
            true if in_force >= Some(snapshot.revision) => RolloutState::Configured,
            _ if devices.iter().any(|device| device.state == DeviceState::Refused) => RolloutState::Failed,
            _ => RolloutState::Pending,
        };
        RolloutReport { revision: snapshot.revision, in_force, state, devices }
    }

    /// Every bridge, and the stations that an agent serves.
    pub(crate) fn devices(&self, snapshot: &Snapshot) -> Vec<DeviceStatus> {
        let progress = self.progress.borrow().clone();
        let status = |node: &Node| {
            let mut status = self.device(&node.name, &progress, snapshot, false);
            status.shares_memory = node.shares_memory();
            status
        };
        let shown = snapshot
            .network
            .nodes
            .iter()
            .filter(|node| node.kind == NodeKind::Bridge || self.is_served(&node.name));
        shown.map(status).collect()
    }

    pub(crate) fn stream(
        &self,
        StreamChange { stream, entry, .. }: &StreamChange,
        snapshot: &Snapshot,
    ) -> StreamStatus {
        let mut status = StreamStatus::default();
        let progress = self.progress.borrow().clone();
        let Some(schedule) = entry.schedule() else {
            status.state = RolloutState::Failed;
            return status;
        };
        let is_in = |plan: &Snapshot| {
            plan.stream(&stream.name)
                .is_some_and(|running| running.stream == *stream && running.entry == *entry)
        };
        let is_in_force = progress.in_force.as_deref().is_some_and(is_in)
            && progress.committing.as_deref().is_none_or(is_in);
        let Some(stream) = stream.on_the_wire(&snapshot.network, schedule) else {
            status.state = RolloutState::Configured;
            return status;
        };
        let talker = Some(stream.talker.as_str()).filter(|talker| self.is_served(talker));
        for node in talker
            .into_iter()
            .chain(schedule.hops.iter().map(|hop| hop.port.node()).filter(|&node| node != stream.talker))
        {
            if status.devices.iter().all(|device| device.name != node) {
                let mut device = self.device(node, &progress, snapshot, is_in_force);
                device.shares_memory = snapshot.network.node(node).is_some_and(Node::shares_memory);
                status.devices.push(device);
            }
        }
        let any = |state| status.devices.iter().any(|device| device.state == state);
        let is_configured = |device: &DeviceStatus| device.state == DeviceState::Configured;
        // A device off its route can hold up the change that has it.
        let is_refused =
            !is_in_force && progress.obstacles.iter().any(|device| device.state == DeviceState::Refused);
        status.state = match status.devices.iter().all(is_configured) {
            true => RolloutState::Configured,
            false if is_refused || any(DeviceState::Refused) => RolloutState::Failed,
            false => RolloutState::Pending,
        };
        status.unconfirmed = status.state == RolloutState::Pending
            && status.devices.iter().all(|device| is_configured(device) || device.unconfirmed);
        status.talker_gated = talker.is_some() && status.devices.first().is_some_and(is_configured);
        status.shared_links = shared_links(schedule);
        let down = snapshot.network.links.iter().filter(|link| stream.redundancy > 1 && link.down);
        status.degraded = down
            .flat_map(|link| [&link.a, &link.b])
            .any(|port| schedule.hops.iter().any(|hop| hop.port == *port));
        let is_policed = status.devices.iter().any(|device| self.is_served(&device.name));
        let is_demoted = talker.is_some() && stream.is_demotable(&snapshot.network);
        status.excess = is_policed.then_some(if is_demoted { Excess::Demote } else { Excess::Drop });
        status.worst_cases = snapshot.worst_cases.get(&stream.name).cloned().unwrap_or_default();
        status.counters = self.tally.of(&stream.name);
        status.warnings = warnings::of_plan(&stream, schedule, snapshot);
        status.warnings.extend(warnings::of_rollout(schedule, &progress.behind));
        status.warnings.extend(warnings::of_devices(schedule, &status.devices));
        status.warnings.extend(warnings::of_traffic(&stream, &status));
        status
    }

    pub(crate) fn is_served(&self, name: &str) -> bool {
        self.endpoints.iter().any(|endpoint| endpoint.report().served.contains(name))
    }

    /// With `is_in_force`, the question is about a stream that no waiting change concerns.
    fn device(
        &self,
        name: &str,
        progress: &Progress,
        snapshot: &Snapshot,
        is_in_force: bool,
    ) -> DeviceStatus {
        let revision = snapshot.revision;
        let status = |state, message: Option<&str>| {
            DeviceStatus::new(name.to_owned(), state, message.map(str::to_owned))
        };
        let mut reports = self.endpoints.iter().map(|endpoint| endpoint.report());
        let Some(report) = reports.clone().find(|report| report.served.contains(name)) else {
            // A server that has not answered yet may turn out to serve it.
            return match reports.find(|report| {
                report.served.is_empty() && (report.failure.is_some() || progress.revision < revision)
            }) {
                Some(report) if report.failure.is_some() => {
                    status(DeviceState::Unreachable, report.failure.as_deref())
                }
                Some(_) => status(DeviceState::Pending, None),
                None => status(DeviceState::Unmanaged, Some("no agent serves it")),
            };
        };
        let Some(facts) = report.devices.iter().find(|device| device.status.name == name) else {
            return status(
                if report.is_tried { DeviceState::Unreachable } else { DeviceState::Pending },
                report.failure.as_deref(),
            );
        };
        let reported = &facts.status;
        let is_accepted = reported.state == DeviceState::Configured || reported.unconfirmed;
        // After a restart, nothing tells which plan the tables of a device that is left behind were made for.
        let is_settled = is_in_force && !matches!(progress.behind.get(name), Some(None))
            || progress.whole >= Some(revision) && progress.behind.is_empty()
            || progress.revision >= revision && !progress.waiting.contains(name);
        let obstacle = progress
            .obstacles
            .iter()
            .find(|device| device.name == name)
            .filter(|_| !is_settled || !report.current);
        let mut verdict = match obstacle {
            Some(obstacle) => obstacle.clone(),
            None if !is_accepted || is_settled && report.current => reported.clone(),
            None => {
                let cause = progress
                    .obstacles
                    .first()
                    .filter(|_| !is_settled)
                    .map(|other| format!("it waits for {}", other.name));
                status(DeviceState::Pending, cause.as_deref())
            }
        };
        verdict.may_drop_at_change = reported.may_drop_at_change;
        verdict.warnings.clone_from(&reported.warnings);
        verdict.clock_fault = facts.clock.and_then(|clock| warnings::of_clock(clock, &snapshot.network));
        verdict
    }
}

/// A link that two members cross on their ways to different listeners is no weakness, and is left out.
fn shared_links(schedule: &Schedule) -> Vec<PortName> {
    let is_weak = |port: &&PortName| {
        schedule.single_points_of_failure.iter().any(|link| [&link.a, &link.b].contains(port))
    };
    schedule.hops.iter().map(|hop| &hop.port).filter(is_weak).cloned().collect()
}
