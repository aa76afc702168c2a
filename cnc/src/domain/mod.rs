//! One network. Its changes are made one at a time: planned, stored, and only then published.

mod edits;
mod error;
mod observer;
mod repack;

use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use takt_model::{Nanos, RolloutTiming};
use takt_planner::{Options, Planner};
use tokio::sync::{Mutex, Semaphore, watch};
use tokio::task::spawn_blocking;

pub(crate) use edits::{admit, remove, set_network, set_scenario};
pub(crate) use error::ChangeError;
pub(crate) use repack::{Repack, repack};

use crate::metrics::Metrics;
use crate::rollout::Rollout;
use crate::snapshot::Snapshot;
use crate::store::{LastGood, Store};

const MOST_WAITING: usize = 256;

/// What all domains use.
pub(crate) struct Services {
    pub(crate) store: Store,
    pub(crate) options: Options,
    pub(crate) metrics: Metrics,
}

pub(crate) struct Domain {
    name: String,
    services: Arc<Services>,
    /// `None` after a failure, when only the store knows what holds.
    state: Mutex<Option<State>>,
    waiting: Arc<Semaphore>,
    /// `None` until there is a network.
    published: watch::Sender<Option<Arc<Snapshot>>>,
    pub(crate) rollout: Rollout,
}

#[derive(Default)]
struct State {
    planner: Option<Planner>,
    stored: Arc<Snapshot>,
}

/// What became of a request.
pub(crate) struct Changed<T> {
    pub(crate) result: T,
    pub(crate) snapshot: Arc<Snapshot>,
    /// `None` if the request changed nothing.
    pub(crate) timing: Option<RolloutTiming>,
}

impl Domain {
    pub(crate) fn start(
        name: String,
        services: Arc<Services>,
        agents: Vec<crate::AgentAccess>,
        good: LastGood,
    ) -> Arc<Self> {
        let (published, has_agents) = (watch::Sender::new(None), !agents.is_empty());
        let rollout = Rollout::start(&name, agents, good, published.subscribe(), &services);
        let waiting = Arc::new(Semaphore::new(MOST_WAITING));
        let domain = Arc::new(Self { name, services, state: Mutex::new(None), waiting, published, rollout });
        if has_agents {
            tokio::spawn(observer::follow(Arc::downgrade(&domain)));
        }
        domain
    }

    pub(crate) fn snapshot(&self) -> Result<Arc<Snapshot>, ChangeError> {
        self.published.borrow().clone().ok_or(ChangeError::NoNetwork)
    }

    /// Takes up what the store holds.
    pub(crate) async fn resume(&self) -> anyhow::Result<()> {
        // The lock comes first, since the observer may act on what is published.
        let mut state = self.state.lock().await;
        *state = Some(self.load().await?);
        Ok(())
    }

    async fn load(&self) -> anyhow::Result<State> {
        let Some(stored) = self.services.store.read(&self.name).await? else {
            return Ok(State::default());
        };
        let resume = move || {
            let mut planner = Planner::resume(&stored.scenario, &stored.plan)?;
            let position = |name: &str| stored.positions.get(name).copied();
            let stored =
                Snapshot::new(stored.revision, &stored.scenario.network, planner.take_changes(), position);
            anyhow::Ok(State { planner: Some(planner), stored: Arc::new(stored) })
        };
        let state = spawn_blocking(resume).await?.context("the stored plan does not hold")?;
        self.publish(state.stored.clone());
        Ok(state)
    }

    /// Returns once the change is stored and the devices have answered, or have had their time.
    /// An `edit` that fails must leave the planner as it was.
    pub(crate) async fn change<T: Send + 'static>(
        self: Arc<Self>,
        edit: impl FnOnce(&mut Option<Planner>, &Options) -> Result<T, ChangeError> + Send + 'static,
    ) -> Result<Changed<T>, ChangeError> {
        let place = self.waiting.clone().try_acquire_owned().map_err(|_| ChangeError::Busy(MOST_WAITING))?;
        let domain = self.clone();
        // In a task of its own, a client that hangs up cannot stop it between planning and storing.
        let commit = tokio::spawn(async move {
            let _place = place;
            domain.commit(edit).await
        });
        let mut changed = commit.await.map_err(anyhow::Error::from)??;
        if let Some(timing) = &mut changed.timing {
            self.rollout.wait_for(changed.snapshot.revision, timing).await;
        }
        Ok(changed)
    }

    async fn commit<T: Send + 'static>(
        &self,
        edit: impl FnOnce(&mut Option<Planner>, &Options) -> Result<T, ChangeError> + Send + 'static,
    ) -> Result<Changed<T>, ChangeError> {
        let Services { store, options, metrics } = &*self.services;
        let mut guard = self.state.lock().await;
        let mut state = match guard.take() {
            Some(state) => state,
            None => self.load().await?,
        };
        let (options, began) = (options.clone(), Instant::now());
        let plan = move || {
            let outcome = edit(&mut state.planner, &options).and_then(|result| {
                let planner = state.planner.as_mut().ok_or(ChangeError::NoNetwork)?;
                let changes = planner.take_changes();
                Ok((result, state.stored.after(planner.network(), changes)))
            });
            (state, outcome)
        };
        let (mut state, outcome) = spawn_blocking(plan).await.context("the planner failed")?;
        let mut timing = RolloutTiming::default();
        timing.schedule_ns = Nanos::from(began.elapsed());
        metrics.planning.observe(began.elapsed().as_secs_f64());
        let (result, new) = match outcome {
            Ok((result, Some(new))) => (result, Arc::new(new)),
            Ok((result, None)) => {
                return Ok(Changed { result, snapshot: guard.insert(state).stored.clone(), timing: None });
            }
            Err(error) => {
                *guard = Some(state);
                metrics.refusals.inc_by(matches!(error, ChangeError::Refused(_)).into());
                return Err(error);
            }
        };
        let began = Instant::now();
        let written = store.write(&self.name, &state.stored, &new).await;
        written
            .inspect_err(|_| _ = metrics.store_failures.inc())
            .context("the change could not be stored")?;
        state.stored = new.clone();
        timing.store_ns = Nanos::from(began.elapsed());
        *guard = Some(state);
        metrics.changes.inc();
        self.publish(new.clone());
        Ok(Changed { result, snapshot: new, timing: Some(timing) })
    }

    fn publish(&self, snapshot: Arc<Snapshot>) {
        let admitted = snapshot.admitted;
        self.services.metrics.admitted.get_or_create(&[("domain", self.name.clone())]).set(admitted as i64);
        tracing::info!(domain = self.name, revision = snapshot.revision, admitted, "the plan is stored");
        self.published.send_replace(Some(snapshot));
    }
}
