//! Decides what the devices should run: the plan if all can take it, and else as much of it as they can.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use takt_device::Tables;
use takt_model::{DeviceState, DeviceStatus, InputError, Network, RolloutTiming};
use tokio::sync::watch;
use tokio::task::JoinError;

use super::change_time::Waits;
use super::connection::Proposal;
use super::endpoint::{Endpoint, Order, Report};
use super::metrics::RolloutMetrics;
use super::obstacles::statuses;
use super::partial::{Situation, Step};
use super::progress::{Commit, Progress};
use super::route::devices_of_changes;
use super::tally::Tally;
use super::transaction::Transaction;
use super::wanted::Wanted;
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
    wanted: Option<Wanted>,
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

impl HeldUp {
    fn by_cnc(names: BTreeSet<String>, cause: &RolloutError) -> Self {
        Self { obstacles: statuses(&names, DeviceState::Refused, &cause.to_string()), waiting: names }
    }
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
        Self {
            domain,
            endpoints,
            store,
            metrics,
            progress,
            commits,
            tally,
            good,
            wanted: None,
            network: None,
        }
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
        let before = self.progress.borrow().clone();
        let mut progress = match self.advance(&snapshot, &before).await {
            Ok(progress) => progress,
            Err(HeldUp { waiting, mut obstacles }) => {
                obstacles.extend(self.restore(&snapshot.network).await);
                Progress { waiting, obstacles, timing: RolloutTiming::default(), ..before.clone() }
            }
        };
        if !progress.waiting.is_empty() {
            self.metrics.held_up.inc();
            for DeviceStatus { name, message, .. } in
                progress.obstacles.iter().filter(|new| !before.obstacles.contains(new))
            {
                tracing::warn!(
                    domain = self.domain,
                    device = name,
                    cause = message,
                    "it keeps the last good plan, and its changes wait"
                );
            }
        }
        progress.revision = snapshot.revision;
        let is_settled = progress.waiting.is_empty()
            && !self.endpoints.iter().any(|endpoint| is_stale(&endpoint.report()));
        self.progress.send_replace(progress);
        is_settled
    }

    /// Brings all devices to `snapshot`, or those that can follow to all streams that need no other.
    async fn advance(&mut self, snapshot: &Arc<Snapshot>, before: &Progress) -> Result<Progress, HeldUp> {
        let began = Instant::now();
        let all_refuse = |cause| {
            HeldUp::by_cnc(snapshot.network.nodes.iter().map(|node| node.name.clone()).collect(), &cause)
        };
        self.build_emulations(&snapshot.network).await.map_err(all_refuse)?;
        let reports: Vec<_> = self.endpoints.iter().map(Endpoint::report).collect();
        let wanted = self.wanted_by(snapshot, &reports).await.map_err(all_refuse)?;
        let mut obstacles = unclaimed(snapshot, &wanted.devices, &reports);
        let unclaimed: Vec<String> = obstacles.iter().map(|device| device.name.clone()).collect();
        let waiting_beside = |good: &LastGood| {
            BTreeSet::from_iter(differing(good, &wanted.devices).into_iter().chain(unclaimed.clone()))
        };
        let waiting = waiting_beside(&self.good);
        obstacles.extend(unreachable(&waiting, &reports));
        let (step, mut transaction) = loop {
            let step = self.step_around(&obstacles, &wanted, before).await.map_err(all_refuse)?;
            let Some(step) = step else { return Err(HeldUp { waiting, obstacles }) };
            let changed = differing(&self.good, &step.devices);
            match Transaction::prepare(self.proposals(&step.devices, &changed, &snapshot.network)).await {
                Ok(transaction) => break (step, transaction),
                Err(mut more) => {
                    more.retain(|new| obstacles.iter().all(|known| known.name != new.name));
                    if more.is_empty() {
                        return Err(HeldUp { waiting, obstacles });
                    }
                    obstacles.extend(more);
                }
            }
        };
        // This is the decision. From here on, a restart rolls forward.
        if let Err(error) = self.store.write_devices(&self.domain, &self.good, &step.devices).await {
            transaction.abort().await;
            self.metrics.store_failures.inc();
            return Err(HeldUp::by_cnc(waiting, &RolloutError::Store(error)));
        }
        obstacles.extend(std::mem::take(&mut transaction.stragglers));
        let timing = self.commit(transaction, &step, before.in_force.as_ref(), &reports, began).await;
        self.metrics.rollouts.inc_by((!differing(&self.good, &step.devices).is_empty()).into());
        self.good = step.devices;
        Ok(Progress {
            revision: snapshot.revision,
            whole: if step.behind.is_empty() { Some(snapshot.revision) } else { before.whole },
            in_force: Some(step.running),
            committing: None,
            behind: step.behind,
            waiting: waiting_beside(&self.good),
            obstacles,
            timing: if before.revision < snapshot.revision { timing } else { before.timing },
        })
    }

    /// `None` if all that is new waits for the `obstacles`.
    async fn step_around(
        &self,
        obstacles: &[DeviceStatus],
        wanted: &Wanted,
        before: &Progress,
    ) -> Result<Option<Step>, RolloutError> {
        if obstacles.is_empty() {
            return Ok(Some(Step::whole(wanted)));
        }
        let situation = Situation {
            wanted: wanted.clone(),
            good: self.good.clone(),
            in_force: before.in_force.clone(),
            behind: before.behind.clone(),
            obstacles: obstacles.to_vec(),
        };
        apart(move || situation.step()).await
    }

    async fn commit(
        &self,
        transaction: Transaction<'_>,
        Step { running, devices, .. }: &Step,
        in_force: Option<&Arc<Snapshot>>,
        reports: &[Arc<Report>],
        began: Instant,
    ) -> RolloutTiming {
        let is_known =
            in_force.is_some_and(|known| Arc::ptr_eq(known, running)) && self.good.keys().eq(devices.keys());
        let in_force = in_force.map(Arc::as_ref);
        let waits = Waits::new(in_force, running, &self.good, devices);
        let announce = |at| _ = self.commits.send_replace(Some((running.clone(), at)));
        let turnover = (!is_known).then(|| {
            self.progress.send_modify(|progress| progress.committing = Some(running.clone()));
            self.tally.begin_change(&running.streams, self.served_by_agents(reports))
        });
        let timing = transaction.commit(&waits, began, &self.metrics.late_commits, announce).await;
        if let Some(turnover) = turnover {
            self.count_at(&devices_of_changes(in_force, running)).await;
            self.tally.end_change(turnover);
        }
        timing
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
        let proposals = self.proposals(&self.good, &BTreeSet::new(), network);
        match Transaction::prepare(proposals).await {
            Ok(mut transaction) => {
                let stragglers = std::mem::take(&mut transaction.stragglers);
                // What a former owner takes for the last good tables may be old.
                match self.store.commit(Rows::default()).await {
                    Ok(()) => {
                        _ = transaction
                            .commit(&Waits::default(), Instant::now(), &self.metrics.late_commits, drop)
                            .await
                    }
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

    async fn wanted_by(
        &mut self,
        snapshot: &Arc<Snapshot>,
        reports: &[Arc<Report>],
    ) -> Result<Wanted, RolloutError> {
        let all = self.endpoints.iter().zip(reports).rev();
        let servers: BTreeMap<_, _> = all
            .flat_map(|(endpoint, report)| {
                report.served.iter().map(|name| (name.clone(), endpoint.access.address.clone()))
            })
            .collect();
        let is_current = |wanted: &&Wanted| {
            Arc::ptr_eq(&wanted.snapshot, snapshot)
                && wanted.devices.iter().map(|(name, device)| (name, &device.server)).eq(&servers)
        };
        if let Some(wanted) = self.wanted.as_ref().filter(is_current) {
            return Ok(wanted.clone());
        }
        let (snapshot, earlier, good) = (snapshot.clone(), self.wanted.take(), self.good.clone());
        let wanted = apart(move || Wanted::new(snapshot, servers, earlier.as_ref(), &good)).await?;
        Ok(self.wanted.insert(wanted).clone())
    }

    /// For each server that has a `changed` device, or does not run what it was given.
    fn proposals(
        &self,
        devices: &LastGood,
        changed: &BTreeSet<String>,
        network: &Network,
    ) -> Vec<(&Endpoint, Proposal)> {
        let proposal = |endpoint: &Endpoint| {
            let report = Some(endpoint.report())
                .filter(|report| is_stale(report) || !report.served.is_disjoint(changed))?;
            let tables = report
                .served
                .iter()
                .filter_map(|name| Some((name.clone(), Tables::clone(&devices.get(name)?.tables))));
            // What a device ran before the CNC first committed to it is better than nothing.
            if !report.served.is_empty() && report.served.iter().all(|name| !devices.contains_key(name)) {
                return None;
            }
            let links = endpoint.access.device.iter().flat_map(|_| &network.links);
            Some(Proposal {
                tables: tables.collect(),
                required: report.served.intersection(changed).cloned().collect(),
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

/// Those of `names` that are known not to answer. Asking them would only cost time.
fn unreachable(names: &BTreeSet<String>, reports: &[Arc<Report>]) -> Vec<DeviceStatus> {
    let of_server = |report: &Arc<Report>| match &report.failure {
        Some(failure) => statuses(report.served.intersection(names), DeviceState::Unreachable, failure),
        None => {
            let all = report.devices.iter().map(|device| &device.status);
            all.filter(|device| device.state == DeviceState::Unreachable && names.contains(&device.name))
                .cloned()
                .collect()
        }
    };
    reports.iter().flat_map(of_server).collect()
}

/// The devices of `new` whose tables are not those of `old`.
fn differing(old: &LastGood, new: &LastGood) -> BTreeSet<String> {
    let empty = Arc::default();
    let differs = |(name, device): &(&String, &Committed)| {
        old.get(*name).map_or(&empty, |old| &old.tables) != &device.tables
    };
    new.iter().filter(differs).map(|(name, _)| name.clone()).collect()
}

/// Making tables must not hold up the threads that serve requests.
async fn apart<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, InputError> + Send + 'static,
) -> Result<T, RolloutError> {
    tokio::task::spawn_blocking(work).await.map_err(RolloutError::Panic)?.map_err(RolloutError::Inexpressible)
}
