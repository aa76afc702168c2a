//! One network. Its changes are planned one at a time, and published once they are stored. The next is
//! planned meanwhile, and no answer that rests on a change is given before that change is stored.

mod edits;
mod error;
mod intent;
mod observer;
mod repack;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use anyhow::Context;
use takt_model::{Nanos, RolloutTiming};
use takt_planner::{Options, Planner};
use tokio::sync::{Mutex, Semaphore, oneshot, watch};
use tokio::task::spawn_blocking;

pub(crate) use edits::{admit, first_lost, merge_scenario, remove, set_network, set_scenario, with_streams};
pub(crate) use error::ChangeError;
pub(crate) use intent::{Intent, Subject, names_tag};
pub(crate) use repack::{Repack, repack};

use crate::history::Revision;
use crate::metrics::Metrics;
use crate::rollout::Rollout;
use crate::snapshot::Snapshot;
use crate::store::{Chain, LastGood, Rows, Store};

const MOST_WAITING: usize = 256;

/// What all domains use.
pub(crate) struct Services {
    pub(crate) store: Store,
    pub(crate) options: Options,
    pub(crate) metrics: Arc<Metrics>,
}

pub(crate) struct Domain {
    pub(crate) name: String,
    pub(crate) services: Arc<Services>,
    state: Mutex<Slot>,
    /// Whether what is published has been read from the store.
    is_resumed: AtomicBool,
    waiting: Arc<Semaphore>,
    /// `None` until there is a network.
    pub(crate) published: watch::Sender<Option<Arc<Snapshot>>>,
    pub(crate) rollout: Rollout,
}

#[derive(Default)]
enum Slot {
    /// At first and after a failure, only the store knows what holds.
    #[default]
    Unknown,
    Known(Box<State>),
    Closed,
}

#[derive(Default)]
struct State {
    planner: Option<Planner>,
    /// With the changes that are on their way to the store.
    stored: Arc<Snapshot>,
    chain: Chain,
    /// Closes once the last of them is published, or has failed.
    last_change: Option<oneshot::Receiver<()>>,
}

/// What an edit works on. One that fails must leave the planner as it was.
pub(crate) struct Draft<'a> {
    pub(crate) planner: &'a mut Option<Planner>,
    pub(crate) options: &'a Options,
    pub(crate) stored: &'a Snapshot,
    pub(crate) intent: &'a Intent,
}

/// What became of a request, or would have without `dry_run`.
pub(crate) struct Changed<T> {
    pub(crate) result: T,
    pub(crate) before: Arc<Snapshot>,
    pub(crate) snapshot: Arc<Snapshot>,
    pub(crate) is_dry_run: bool,
    /// `None` if nothing was stored.
    pub(crate) timing: Option<RolloutTiming>,
}

impl State {
    /// Waits for the changes that are under way. After an error, the state is ahead of the store.
    async fn settle(&mut self) -> anyhow::Result<()> {
        if let Some(last) = self.last_change.take() {
            let _ = last.await;
        }
        self.chain.check()
    }

    /// Returns the rows to store too, if there are any.
    fn edit<T>(
        &mut self,
        (domain, options, intent): (&str, &Options, &Intent),
        edit: impl FnOnce(Draft) -> Result<T, ChangeError>,
    ) -> Result<(Changed<T>, Option<Rows>), ChangeError> {
        intent.check_conditions(&self.stored)?;
        let mut copy = intent.dry_run.then(|| self.planner.clone());
        let planner = copy.as_mut().unwrap_or(&mut self.planner);
        let result = edit(Draft { planner, options, stored: &self.stored, intent })?;
        let planner = planner.as_mut().ok_or(ChangeError::NoNetwork)?;
        let (changes, before) = (planner.take_changes(), self.stored.clone());
        let snapshot = before.after(planner.network(), changes).map_or_else(|| before.clone(), Arc::new);
        let rows = (snapshot.revision > before.revision && !intent.dry_run)
            .then(|| Rows::between(domain, &before, &snapshot, &Revision::new(intent, &before, &snapshot)));
        let rows = rows.transpose().map_err(anyhow::Error::from)?;
        Ok((Changed { result, before, snapshot, is_dry_run: intent.dry_run, timing: None }, rows))
    }
}

impl Domain {
    pub(crate) fn start(
        name: String,
        services: Arc<Services>,
        agents: Vec<crate::AgentAccess>,
        good: LastGood,
    ) -> Arc<Self> {
        let published = watch::Sender::new(None);
        let rollout = Rollout::start(&name, agents, good, published.subscribe(), &services);
        let (waiting, (state, is_resumed)) = (Arc::new(Semaphore::new(MOST_WAITING)), Default::default());
        let domain = Arc::new(Self { name, services, state, is_resumed, waiting, published, rollout });
        if domain.rollout.has_agents() {
            tokio::spawn(observer::follow(Arc::downgrade(&domain)));
        }
        domain
    }

    pub(crate) fn snapshot(&self) -> Result<Arc<Snapshot>, ChangeError> {
        self.published.borrow().clone().ok_or(ChangeError::NoNetwork)
    }

    /// Takes up what the store holds, unless that has been done.
    pub(crate) async fn resume(&self) -> Result<(), ChangeError> {
        if !self.is_resumed.load(Ordering::Acquire) {
            // The lock comes first, since the observer may act on what is published.
            let mut slot = self.state.lock().await;
            *slot = Slot::Known(self.take(&mut slot).await?);
        }
        Ok(())
    }

    /// Leaves the slot unknown until the state is put back.
    async fn take(&self, slot: &mut Slot) -> Result<Box<State>, ChangeError> {
        match std::mem::take(slot) {
            Slot::Known(state) if state.chain.check().is_ok() => Ok(state),
            Slot::Known(mut state) => {
                // What was stored before the failure is published first.
                let _ = state.settle().await;
                Ok(Box::new(self.load().await?))
            }
            Slot::Unknown => {
                Ok(Box::new(self.load().await?)).inspect(|_| self.is_resumed.store(true, Ordering::Release))
            }
            Slot::Closed => {
                *slot = Slot::Closed;
                Err(ChangeError::Unavailable("the domain has just been removed".to_owned()))
            }
        }
    }

    async fn load(&self) -> anyhow::Result<State> {
        let Some(stored) = self.services.store.read(&self.name).await? else {
            self.published.send_replace(None);
            return Ok(State::default());
        };
        let resume = move || {
            let mut planner = Planner::resume(&stored.scenario, &stored.plan)?;
            let position = |name: &str| stored.positions.get(name).copied();
            let mut snapshot =
                Snapshot::new(stored.revision, &stored.scenario.network, planner.take_changes(), position);
            snapshot.created_ms = stored.created_ms;
            anyhow::Ok(State { planner: Some(planner), stored: Arc::new(snapshot), ..State::default() })
        };
        let state = spawn_blocking(resume).await?.context("the stored plan does not hold")?;
        self.publish(state.stored.clone());
        Ok(state)
    }

    /// Returns once the change is stored and the devices have answered, or have had their time.
    pub(crate) async fn change<T: Send + 'static>(
        self: Arc<Self>,
        intent: Intent,
        edit: impl FnOnce(Draft) -> Result<T, ChangeError> + Send + 'static,
    ) -> Result<Changed<T>, ChangeError> {
        let busy = |_| ChangeError::Unavailable(format!("{MOST_WAITING} changes are waiting already"));
        let (place, domain) = (self.waiting.clone().try_acquire_owned().map_err(busy)?, self.clone());
        // In a task of its own, a client that hangs up cannot stop it between planning and storing.
        let commit = tokio::spawn(async move {
            let _place = place;
            domain.commit(intent, edit).await
        });
        let mut changed = commit.await.map_err(anyhow::Error::from)??;
        if let Some(timing) = &mut changed.timing {
            self.rollout.wait_for(changed.snapshot.revision, timing).await;
        }
        Ok(changed)
    }

    async fn commit<T: Send + 'static>(
        &self,
        intent: Intent,
        edit: impl FnOnce(Draft) -> Result<T, ChangeError> + Send + 'static,
    ) -> Result<Changed<T>, ChangeError> {
        let Services { store, options, metrics } = &*self.services;
        let mut slot = self.state.lock().await;
        let mut state = self.take(&mut slot).await?;
        let (name, options, began) = (self.name.clone(), options.clone(), Instant::now());
        let (last_change, chain) = (state.last_change.take(), state.chain.clone());
        let earlier = async {
            if let Some(last) = last_change {
                let _ = last.await;
            }
        };
        let plan = move || (state.edit((&name, &options, &intent), edit), state);
        let (mut outcome, mut state) = match spawn_blocking(plan).await {
            Ok(planned) => planned,
            Err(error) => {
                // The store is read again, and must have all that is under way by then.
                earlier.await;
                return Err(anyhow::Error::from(error).context("the planner failed").into());
            }
        };
        let mut timing = RolloutTiming::default();
        timing.schedule_ns = Nanos::from(began.elapsed());
        metrics.planning.observe(began.elapsed().as_secs_f64());
        let (began, (_until_published, this_change)) = (Instant::now(), oneshot::channel());
        let mut written = None;
        if let Ok((changed, rows)) = &mut outcome
            && let Some(rows) = rows.take()
        {
            written = Some(store.submit(rows, chain.clone()).await);
            state.stored = changed.snapshot.clone();
        }
        state.last_change = Some(this_change);
        *slot = Slot::Known(state);
        drop(slot);
        let Some(written) = written else {
            earlier.await;
            chain.check().context("an earlier change could not be stored")?;
            metrics.refusals.inc_by(matches!(outcome, Err(ChangeError::Refused(_))).into());
            return outcome.map(|(changed, _)| changed);
        };
        let ((), written) = tokio::join!(earlier, written);
        written
            .inspect_err(|_| _ = metrics.store_failures.inc())
            .context("the change could not be stored")?;
        timing.store_ns = Nanos::from(began.elapsed());
        let (changed, _) = outcome?;
        metrics.changes.inc();
        self.publish(changed.snapshot.clone());
        Ok(Changed { timing: Some(timing), ..changed })
    }

    /// Deletes what is stored, and refuses all further changes. Without an `intent` that happens only if
    /// nothing is stored. Returns whether it has happened.
    pub(crate) async fn close(&self, intent: Option<&Intent>) -> Result<bool, ChangeError> {
        let mut slot = self.state.lock().await;
        if intent.is_none() && matches!(*slot, Slot::Closed) {
            return Ok(false);
        }
        let mut state = self.take(&mut slot).await?;
        let (settled, stored) = (state.settle().await, state.stored.clone());
        *slot = Slot::Known(state);
        settled.context("an earlier change could not be stored")?;
        intent.map_or(Ok(()), |intent| intent.check_conditions(&stored))?;
        if intent.map_or(stored.revision > 0, |intent| intent.dry_run) {
            return Ok(false);
        }
        if stored.revision > 0 {
            *slot = Slot::Unknown;
            self.services.store.commit(Rows::without(&self.name)).await?;
            tracing::info!(
                domain = self.name,
                author = intent.map(|intent| &intent.caller.name),
                "the domain is removed"
            );
        }
        *slot = Slot::Closed;
        self.services.metrics.admitted.remove(&[("domain", self.name.clone())]);
        self.published.send_replace(None);
        Ok(true)
    }

    fn publish(&self, snapshot: Arc<Snapshot>) {
        let admitted = snapshot.admitted;
        self.services.metrics.admitted.get_or_create(&[("domain", self.name.clone())]).set(admitted as i64);
        tracing::info!(domain = self.name, revision = snapshot.revision, admitted, "the plan is stored");
        self.published.send_replace(Some(snapshot));
    }
}
