//! The NETCONF session with one agent. It stays open, and comes back after a failure.

use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use takt_model::{DeviceState, DeviceStatus, Nanos, Network};
use takt_yang::{AgentClient, AgentState, ClientError, Configuration, ReadBack};
use tokio::sync::{mpsc, oneshot, watch};

use super::Report;
use crate::AgentAccess;
use crate::snapshot::Snapshot;

const USER: &str = "takt";
const POLL_EVERY: Duration = Duration::from_secs(1);
const RECONNECT_AFTER: Duration = Duration::from_millis(500);

pub(super) struct Session {
    pub(super) access: AgentAccess,
    pub(super) snapshots: watch::Receiver<Option<Arc<Snapshot>>>,
    pub(super) report: watch::Sender<Report>,
    pub(super) reads: mpsc::Receiver<oneshot::Sender<Vec<ReadBack>>>,
    /// The network for which the agent was last prepared.
    pub(super) network: Option<Arc<Network>>,
}

/// What one connection knows of its agent.
struct Connection {
    client: AgentClient,
    state: AgentState,
    /// The revision that was last sent, and why it was refused, if it was.
    sent: Option<(i64, Option<String>)>,
}

impl Session {
    pub(super) async fn keep_up(mut self, failures: Counter) {
        loop {
            let Err(error) = self.follow().await else { return };
            failures.inc();
            let agent = &self.access.address;
            if self.report.borrow().failure.is_none() {
                tracing::warn!(agent, "no session with the agent; trying again: {error:#}");
            }
            self.report.send_modify(|report| {
                report.failure = Some(format!("the agent at {agent} does not answer: {error:#}"))
            });
            while self.reads.try_recv().is_ok() {}
            tokio::time::sleep(RECONNECT_AFTER).await;
        }
    }

    /// Returns `Ok` only when the domain is gone.
    async fn follow(&mut self) -> anyhow::Result<()> {
        let AgentAccess { address, key, host_keys, .. } = &self.access;
        let mut client = AgentClient::connect(address.as_str(), USER, key, host_keys).await?;
        tracing::info!(agent = address, "connected to the agent");
        let mut connection = Connection { state: client.state().await?, client, sent: None };
        loop {
            let snapshot = self.snapshots.borrow_and_update().clone();
            if let Some(snapshot) = snapshot.filter(|snapshot| connection.needs(snapshot.revision)) {
                self.send(&mut connection, snapshot).await?;
            }
            self.report.send_modify(|report| connection.describe(report));
            tokio::select! {
                changed = self.snapshots.changed() => if changed.is_err() { return Ok(()) },
                Some(reply) = self.reads.recv() => drop(reply.send(connection.client.read_back().await?)),
                () = tokio::time::sleep(POLL_EVERY) => connection.poll().await?,
            }
        }
    }

    async fn send(&mut self, connection: &mut Connection, snapshot: Arc<Snapshot>) -> anyhow::Result<()> {
        let (began, revision) = (Instant::now(), snapshot.revision);
        if let Some(prepare) = &self.access.prepare
            && !self.network.as_ref().is_some_and(|network| snapshot.has_network(network))
        {
            prepare((*snapshot.network).clone()).await?;
            self.network = Some(snapshot.network.clone());
            connection.poll().await?;
        }
        let names: Vec<String> = connection.state.devices.iter().map(|device| device.name.clone()).collect();
        let build = move || {
            Configuration::from_plan(&snapshot.network, &snapshot.scenario().streams, &snapshot.plan(), names)
        };
        let refusal = match tokio::task::spawn_blocking(build).await? {
            Err(error) => Some(format!("the plan cannot be expressed in YANG: {error}")),
            Ok(configuration) => match connection.client.apply(&configuration).await {
                Ok(state) => {
                    connection.state = state;
                    None
                }
                Err(error @ ClientError::Refused { .. }) => Some(error.to_string()),
                Err(error) => return Err(error.into()),
            },
        };
        if let Some(cause) = &refusal {
            tracing::error!(agent = self.access.address, revision, cause, "the devices keep an older plan");
        }
        let switches_ns = if refusal.is_none() { connection.state.switches_ns } else { Nanos(0) };
        let agent_ns = Nanos(Nanos::from(began.elapsed()).0.saturating_sub(switches_ns.0));
        self.report.send_modify(|report| (report.agent_ns, report.switches_ns) = (agent_ns, switches_ns));
        connection.sent = Some((revision, refusal));
        Ok(())
    }
}

impl Connection {
    /// What was refused is not sent again, since it would be refused again.
    fn needs(&self, revision: i64) -> bool {
        self.sent
            .as_ref()
            .is_none_or(|(sent, refusal)| *sent != revision || refusal.is_none() && !self.state.current)
    }

    async fn poll(&mut self) -> Result<(), ClientError> {
        self.state = self.client.state().await?;
        Ok(())
    }

    fn describe(&self, report: &mut Report) {
        let (revision, refusal) = self.sent.clone().unwrap_or_default();
        let status = |device: &DeviceStatus| match &refusal {
            Some(_) => DeviceStatus::new(device.name.clone(), DeviceState::Refused, refusal.clone()),
            None if self.state.current => device.clone(),
            None => DeviceStatus::new(device.name.clone(), DeviceState::Pending, None),
        };
        (report.revision, report.failure) = (revision, None);
        report.devices = self.state.devices.iter().map(status).collect();
    }
}
