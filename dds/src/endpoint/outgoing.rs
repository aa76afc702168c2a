//! The part of a writer that its caller and the participant's service share.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::clock::Now;
use super::lock;
use super::matching::Match;
use super::net::{Output, TxTimeDenied};
use super::sending::{Launcher, Misfit, Sending, WriterCounters};
use crate::reliable::Retry;
use crate::{Envelope, Schedule};

/// Why a writer cannot follow the schedule of its stream.
#[derive(Debug, thiserror::Error)]
pub(super) enum ScheduleError {
    #[error(transparent)]
    TxTime(#[from] TxTimeDenied),
    #[error(transparent)]
    Misfit(#[from] Misfit),
}

pub(super) struct State {
    pub(super) sending: Sending,
    pub(super) output: Output,
    /// When the service will next look.
    pub(super) next_visit: Option<Instant>,
    pub(super) watched_until: Instant,
}

pub(super) struct Outgoing {
    pub(super) state: Mutex<State>,
    /// Notified when a schedule changes, a reader replies, or there is a warning.
    pub(super) changed: Condvar,
}

impl Outgoing {
    pub(super) fn new(sending: Sending, output: Output) -> Self {
        let state = State { sending, output, next_visit: None, watched_until: Instant::now() };
        Self { state: state.into(), changed: Condvar::new() }
    }

    /// Sets the sockets up for the launcher, and checks that the largest sample fits the stream.
    pub(super) fn prepare_for(
        &self,
        schedule: &Schedule,
        is_reliable: bool,
        launcher: Option<Launcher>,
    ) -> Result<(), ScheduleError> {
        let mut state = lock(&self.state);
        state.output.use_launcher(launcher)?;
        Ok(state.sending.check_fit(schedule, is_reliable)?)
    }

    pub(super) fn set_matches(&self, readers: &[Match]) {
        let State { sending, output, .. } = &mut *lock(&self.state);
        sending.set_matches(readers, output.launcher, Now::read());
        self.changed.notify_all();
    }

    pub(super) fn handle(&self, envelope: &Envelope) {
        lock(&self.state).sending.handle(envelope, Instant::now());
        self.changed.notify_all();
    }

    /// Returns when to call it again.
    pub(super) fn serve(&self) -> Option<Instant> {
        let State { sending, output, next_visit, watched_until } = &mut *lock(&self.state);
        let now = Now::read();
        let watch = (now.instant < *watched_until).then(|| now.instant + Retry::FIRST);
        *next_visit = sending.serve(now, output).into_iter().chain(watch).min();
        if !sending.warnings().is_empty() {
            self.changed.notify_all();
        }
        *next_visit
    }

    pub(super) fn counters(&self) -> WriterCounters {
        let State { sending, output, .. } = &mut *lock(&self.state);
        sending.counters().missed_windows += output.take_late_frames();
        *sending.counters()
    }

    pub(super) fn sleep<'a>(&self, state: MutexGuard<'a, State>, time: Duration) -> MutexGuard<'a, State> {
        self.changed.wait_timeout(state, time).unwrap_or_else(PoisonError::into_inner).0
    }
}
