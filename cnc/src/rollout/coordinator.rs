//! Decides what the devices should run: the plan if all can take it, and else the last good tables.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use takt_device::Tables;
use takt_model::{DeviceState, DeviceStatus, InputError, Network, NodeKind, RolloutTiming};
use takt_yang::Configuration;
use tokio::sync::watch;
use tokio::task::JoinError;

use super::change_time::Waits;
use super::connection::Proposal;
use super::endpoint::{Endpoint, Order, Report};
use super::metrics::RolloutMetrics;
use super::obstacles::statuses;
use super::progress::{Commit, Progress};
use super::route::devices_of_changes;
use super::tally::{Phase, Tally};
use super::transaction::Transaction;
use crate::snapshot::Snapshot;
use crate::store::{Committed, LastGood, Rows, Store};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(4);
/// A server that has fallen silent must not hold up the answer to a change for longer.
const COUNT_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Coordinator {
    domain: String,
    endpoints: Arc<[Endpoint]>,
    store: Arc<Store>,
    metrics: RolloutMetrics,
    progress: watch::Sender<Progress>,
    commits: watch::Sender<Option<Commit>>,
    tally: Arc<Tally>,
    /// As the store has it.
    good: LastGood,
    /// The network for which the emulations were last built.
    network: Option<Arc<Network>>,
}

/// Why the CNC itself holds up a change.
#[derive(Debug, thiserror::Error)]
enum RolloutError {
    #[error(transparent)]
    Emulation(InputError),
    #[error("the plan cannot be expressed in YANG: {0}")]
    Inexpressible(InputError),
    #[error(transparent)]
    Panic(JoinError),
    #[error("the CNC cannot store its decision to commit: {0:#}")]
    Store(anyhow::Error),
}

/// A change that did not happen.
struct HeldUp {
    waiting: BTreeSet<String>,
    obstacles: Vec<DeviceStatus>,
}

impl Coordinator {
    pub(super) fn new(
        domain: String,
        endpoints: Arc<[Endpoint]>,
        good: LastGood,
        (progress, commits): (watch::Sender<Progress>, watch::Sender<Option<Commit>>),
        tally: Arc<Tally>,
        store: Arc<Store>,
        metrics: RolloutMetrics,
    ) -> Self {
        Self { domain, endpoints, store, metrics, progress, commits, tally, good, network: None }
    }

    pub(super) async fn run(
        mut self,
        mut snapshots: watch::Receiver<Option<Arc<Snapshot>>>,
        mut news: watch::Receiver<()>,
    ) {
        // After a crash in a commit, the servers that lag behind should catch up together.
        for endpoint in self.endpoints.iter() {
            endpoint.wait_until_tried().await;
        }
        let mut retry = None;
        loop {
            news.mark_unchanged();
            let snapshot = snapshots.borrow_and_update().clone();
            let is_settled = match snapshot {
                Some(snapshot) => self.round(snapshot).await,
                None => true,
            };
            retry =
                (!is_settled).then(|| retry.map_or(FIRST_RETRY, |last: Duration| LAST_RETRY.min(2 * last)));
            tokio::select! {
                changed = snapshots.changed() => if changed.is_err() { return },
                Ok(()) = news.changed() => {}
                () = tokio::time::sleep(retry.unwrap_or_default()), if retry.is_some() => {}
            }
        }
    }

    /// Returns whether nothing is left to try again.
    async fn round(&mut self, snapshot: Arc<Snapshot>) -> bool {
        let began = Instant::now();
        let mut progress = self.progress.borrow().clone();
        match self.advance(&snapshot, progress.in_force.as_deref(), began).await {
            Ok((timing, stragglers)) => {
                progress.in_force = Some(snapshot.clone());
                progress.waiting = BTreeSet::new();
                progress.obstacles = stragglers;
                progress.timing =
                    if progress.revision < snapshot.revision { timing } else { progress.timing };
            }
            Err(HeldUp { waiting, mut obstacles }) => {
                self.metrics.held_up.inc();
                obstacles.extend(self.restore(&snapshot.network).await);
                for DeviceStatus { name, message, .. } in
                    obstacles.iter().filter(|new| !progress.obstacles.contains(new))
                {
                    tracing::warn!(
                        domain = self.domain,
                        device = name,
                        cause = message,
                        "the devices keep the last good plan"
                    );
                }
                progress.waiting = waiting;
                progress.obstacles = obstacles;
                progress.timing = RolloutTiming::default();
            }
        }
        progress.revision = snapshot.revision;
        let is_settled = progress.waiting.is_empty()
            && !self.endpoints.iter().any(|endpoint| is_stale(&endpoint.report()));
        self.progress.send_replace(progress);
        is_settled
    }

    /// Brings all devices to `snapshot`, or none.
    async fn advance(
        &mut self,
        snapshot: &Arc<Snapshot>,
        in_force: Option<&Snapshot>,
        began: Instant,
    ) -> Result<(RolloutTiming, Vec<DeviceStatus>), HeldUp> {
        let all_refuse = |names: BTreeSet<String>, cause: RolloutError| HeldUp {
            obstacles: statuses(&names, DeviceState::Refused, &cause.to_string()),
            waiting: names,
        };
        let all_nodes = || snapshot.network.nodes.iter().map(|node| node.name.clone()).collect();
        self.build_emulations(&snapshot.network).await.map_err(|cause| all_refuse(all_nodes(), cause))?;
        let reports: Vec<_> = self.endpoints.iter().map(Endpoint::report).collect();
        let is_known = in_force.is_some_and(|running| running.revision == snapshot.revision)
            && self.good.keys().eq(self.servers(&reports).keys());
        let desired = match is_known {
            true => self.good.clone(),
            false => {
                self.desired(snapshot, &reports).await.map_err(|cause| all_refuse(all_nodes(), cause))?
            }
        };
        let empty = Arc::default();
        let differs = |(name, device): &(&String, &Committed)| {
            self.good.get(*name).map_or(&empty, |old| &old.tables) != &device.tables
        };
        let waiting: BTreeSet<_> = desired.iter().filter(differs).map(|(name, _)| name.clone()).collect();
        let unclaimed = unclaimed(snapshot, &desired, &reports);
        if !unclaimed.is_empty() {
            return Err(HeldUp {
                waiting: waiting
                    .into_iter()
                    .chain(unclaimed.iter().map(|device| device.name.clone()))
                    .collect(),
                obstacles: unclaimed,
            });
        }
        let required = waiting.difference(&cut_off(&snapshot.network, &waiting)).cloned().collect();
        let proposals = self.proposals(&desired, &waiting, &required, &snapshot.network);
        let mut transaction = match Transaction::prepare(proposals).await {
            Ok(transaction) => transaction,
            Err(obstacles) => return Err(HeldUp { waiting, obstacles }),
        };
        let waits = Waits::new(in_force, snapshot, &self.good, &desired);
        // This is the decision. From here on, a restart rolls forward.
        if let Err(error) = self.store.write_devices(&self.domain, &self.good, &desired).await {
            transaction.abort().await;
            self.metrics.store_failures.inc();
            return Err(all_refuse(waiting, RolloutError::Store(error)));
        }
        let stragglers = std::mem::take(&mut transaction.stragglers);
        let announce = |at| _ = self.commits.send_replace(Some((snapshot.clone(), at)));
        let agents = self.served_by_agents(&reports);
        if !is_known {
            self.tally.follow(snapshot, &agents, Phase::Committing);
        }
        let timing = transaction.commit(&waits, began, announce).await;
        if !is_known {
            self.count_at(&devices_of_changes(in_force, snapshot)).await;
            self.tally.follow(snapshot, &agents, Phase::InForce);
        }
        self.metrics.rollouts.inc_by((!waiting.is_empty()).into());
        self.good = desired;
        Ok((timing, stragglers))
    }

    fn served_by_agents(&self, reports: &[Arc<Report>]) -> BTreeSet<String> {
        let agents =
            self.endpoints.iter().zip(reports).filter(|(endpoint, _)| endpoint.access.device.is_none());
        agents.flat_map(|(_, report)| report.served.iter().cloned()).collect()
    }

    /// A CUC takes the counters in the answer to its change as what the old version of a stream has left.
    async fn count_at(&self, devices: &BTreeSet<String>) {
        let concerned =
            self.endpoints.iter().filter(|endpoint| !endpoint.report().served.is_disjoint(devices));
        let counts = join_all(concerned.map(|endpoint| endpoint.ask(Order::Count)));
        let _ = tokio::time::timeout(COUNT_PATIENCE, counts).await;
    }

    /// Brings back the servers that have restarted or were edited by hand. Returns those that failed.
    async fn restore(&self, network: &Network) -> Vec<DeviceStatus> {
        let mut proposals = self.proposals(&self.good, &BTreeSet::new(), &BTreeSet::new(), network);
        // What a device ran before the CNC first committed to it is better than nothing.
        proposals.retain(|(_, proposal)| !proposal.tables.is_empty());
        match Transaction::prepare(proposals).await {
            Ok(mut transaction) => {
                let stragglers = std::mem::take(&mut transaction.stragglers);
                // What a former owner takes for the last good tables may be old.
                match self.store.commit(Rows::default()).await {
                    Ok(()) => _ = transaction.commit(&Waits::default(), Instant::now(), drop).await,
                    Err(_) => transaction.abort().await,
                }
                stragglers
            }
            Err(obstacles) => obstacles,
        }
    }

    async fn build_emulations(&mut self, network: &Arc<Network>) -> Result<(), RolloutError> {
        if !self.network.as_ref().is_some_and(|built| Arc::ptr_eq(built, network)) {
            for (endpoint, build) in self
                .endpoints
                .iter()
                .filter_map(|endpoint| Some((endpoint, endpoint.access.prepare.as_ref()?)))
            {
                build((**network).clone()).await.map_err(RolloutError::Emulation)?;
                let _ = endpoint.ask(Order::Verify).await;
            }
            self.network = Some(network.clone());
        }
        Ok(())
    }

    /// The address of each device's server.
    fn servers<'a>(&'a self, reports: &'a [Arc<Report>]) -> BTreeMap<String, &'a String> {
        let all = self.endpoints.iter().zip(reports).rev();
        all.flat_map(|(endpoint, report)| {
            report.served.iter().map(|name| (name.clone(), &endpoint.access.address))
        })
        .collect()
    }

    /// A device that the network lacks gets empty tables.
    async fn desired(
        &self,
        snapshot: &Arc<Snapshot>,
        reports: &[Arc<Report>],
    ) -> Result<LastGood, RolloutError> {
        let servers = self.servers(reports);
        let snapshot = snapshot.clone();
        let names: Vec<_> = servers.keys().cloned().collect();
        let build =
            move || Configuration::from_plan(&snapshot.network, &snapshot.streams(), &snapshot.plan(), names);
        let built = tokio::task::spawn_blocking(build).await.map_err(RolloutError::Panic)?;
        let mut tables = built.map_err(RolloutError::Inexpressible)?.into_devices();
        let device = |(name, server): (String, &String)| {
            let tables = tables.remove(&name).unwrap_or_default();
            // Tables that are shared compare at once.
            let same = self.good.get(&name).map(|old| old.tables.clone()).filter(|old| **old == tables);
            (name, Committed { server: server.clone(), tables: same.unwrap_or_else(|| Arc::new(tables)) })
        };
        Ok(servers.into_iter().map(device).collect())
    }

    /// For each server that has a `changed` device, or does not run what it was given.
    fn proposals(
        &self,
        devices: &LastGood,
        changed: &BTreeSet<String>,
        required: &BTreeSet<String>,
        network: &Network,
    ) -> Vec<(&Endpoint, Proposal)> {
        let proposal = |endpoint: &Endpoint| {
            let report = Some(endpoint.report())
                .filter(|report| is_stale(report) || !report.served.is_disjoint(changed))?;
            let tables = report
                .served
                .iter()
                .filter_map(|name| Some((name.clone(), Tables::clone(&devices.get(name)?.tables))));
            let links = endpoint.access.device.iter().flat_map(|_| &network.links);
            Some(Proposal {
                tables: tables.collect(),
                required: report.served.intersection(required).cloned().collect(),
                ports: links
                    .flat_map(|link| [&link.a, &link.b])
                    .filter(|port| report.served.contains(port.node()))
                    .cloned()
                    .collect(),
            })
        };
        self.endpoints.iter().filter_map(|endpoint| Some((endpoint, proposal(endpoint)?))).collect()
    }
}

fn is_stale(report: &Report) -> bool {
    report.failure.is_none() && !report.current
}

/// The nodes with gate lists that may belong to a server that has never said what it serves.
fn unclaimed(snapshot: &Snapshot, desired: &LastGood, reports: &[Arc<Report>]) -> Vec<DeviceStatus> {
    let Some(failure) =
        reports.iter().filter(|report| report.served.is_empty()).find_map(|report| report.failure.as_ref())
    else {
        return Vec::new();
    };
    let nodes: BTreeSet<_> = snapshot
        .ports
        .keys()
        .map(|port| port.node().to_owned())
        .filter(|node| !desired.contains_key(node))
        .collect();
    statuses(&nodes, DeviceState::Unreachable, failure)
}

/// Those of `names` that no other bridge can reach. One that has died must not hold up the way around it.
fn cut_off(network: &Network, names: &BTreeSet<String>) -> BTreeSet<String> {
    let ends = |down: bool| {
        network
            .links
            .iter()
            .filter(move |link| link.down == down)
            .flat_map(|link| [(link.a.node(), link.b.node()), (link.b.node(), link.a.node())])
    };
    let mut suspects: BTreeSet<_> =
        ends(true).map(|(node, _)| node).filter(|&node| names.contains(node)).collect();
    if !suspects.is_empty() {
        let bridges: HashSet<_> = network
            .nodes
            .iter()
            .filter(|node| node.kind == NodeKind::Bridge)
            .map(|node| node.name.as_str())
            .collect();
        ends(false)
            .filter(|(_, peer)| bridges.contains(peer))
            .for_each(|(node, _)| _ = suspects.remove(node));
    }
    suspects.into_iter().map(str::to_owned).collect()
}
