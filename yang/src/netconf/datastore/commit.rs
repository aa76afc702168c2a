//! Commits of the candidate, confirmed ones included (RFC 6241, sections 8.3 and 8.4).

use std::collections::BTreeSet;
use std::sync::Arc;

use takt_device::ChangeTime;
use tokio::time::{Instant, sleep_until};

use super::edits::Version;
use super::{Datastore, State};
use crate::Backend;
use crate::netconf::message::request::{Commit, Store};
use crate::tree::{Fault, Tag};

/// A confirmed commit in progress.
pub(super) struct Unconfirmed {
    pub session: u32,
    /// With this token, any session may confirm it, and it outlives its own.
    persist: Option<String>,
    before: Version,
    deadline: Instant,
    /// Dropping it stops the timer.
    _timer: tokio::sync::oneshot::Sender<()>,
}

impl Unconfirmed {
    pub(super) fn ends_with(&self, session: u32) -> bool {
        self.session == session && self.persist.is_none()
    }
}

impl State {
    fn check_may_confirm(&self, session: u32, persist_id: Option<String>) -> Result<(), Fault> {
        match (&self.unconfirmed, persist_id) {
            (None, None) => Ok(()),
            (Some(commit), None) if commit.ends_with(session) => Ok(()),
            (Some(commit), None) => Err(Fault::new(
                Tag::InUse,
                format!(
                    "session {} has a commit to confirm; a persistent one needs its persist-id",
                    commit.session
                ),
            )),
            (Some(commit), id) if commit.persist == id => Ok(()),
            (_, Some(_)) => Err(Fault::new(Tag::InvalidValue, "no confirmed commit has this persist-id")),
        }
    }
}

impl<B: Backend> Datastore<B> {
    pub(super) async fn commit(
        self: &Arc<Self>,
        state: &mut State,
        session: u32,
        commit: Commit,
    ) -> Result<(), Fault> {
        state.check_may_confirm(session, commit.persist_id)?;
        state.check_unlocked(Store::Running, session)?;
        state.check_unlocked(Store::Candidate, session)?;
        let before = state.running.clone();
        if let Some(tree) = state.candidate.clone() {
            self.run(state, self.check(tree, None).await?).await?;
            state.candidate = None;
        }
        let (before, persist) =
            state.unconfirmed.take().map_or((before, None), |earlier| (earlier.before, earlier.persist));
        state.unconfirmed = commit.timeout.map(|timeout| {
            let deadline = Instant::now() + timeout;
            Unconfirmed {
                session,
                persist: commit.persist.or(persist),
                before,
                deadline,
                _timer: self.undo_at(deadline),
            }
        });
        Ok(())
    }

    pub(super) async fn cancel_commit(
        &self,
        state: &mut State,
        session: u32,
        persist_id: Option<String>,
    ) -> Result<(), Fault> {
        state.check_may_confirm(session, persist_id)?;
        if state.unconfirmed.is_none() {
            return Err(Fault::new(Tag::OperationFailed, "no confirmed commit is in progress"));
        }
        self.undo_unconfirmed(state).await;
        Ok(())
    }

    fn undo_at(self: &Arc<Self>, deadline: Instant) -> tokio::sync::oneshot::Sender<()> {
        let datastore = Arc::downgrade(self);
        let (timer, stopped) = tokio::sync::oneshot::channel();
        tokio::spawn(async move {
            tokio::select! {
                _ = stopped => return,
                () = sleep_until(deadline) => {}
            }
            let Some(datastore) = datastore.upgrade() else { return };
            let state = &mut *datastore.state.lock().await;
            if state.unconfirmed.as_ref().is_some_and(|commit| commit.deadline == deadline) {
                datastore.undo_unconfirmed(state).await;
            }
        });
        timer
    }

    /// No device can stand in the way: a silent one may be the very reason that nobody confirmed.
    pub(super) async fn undo_unconfirmed(&self, state: &mut State) {
        let Some(Unconfirmed { before, .. }) = state.unconfirmed.take() else { return };
        state.prepared = None;
        match self.backend.prepare(&before.configuration, &BTreeSet::new()).await {
            Ok(_) => {
                self.install(state, before, ChangeTime::default()).await;
                self.backend.verify().await;
                tracing::warn!("undid a commit that was not confirmed");
            }
            Err(obstacles) => tracing::error!(?obstacles, "cannot undo a commit that was not confirmed"),
        }
    }
}
