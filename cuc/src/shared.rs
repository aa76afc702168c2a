//! What the tasks have in common.

use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::{Notify, watch};

use crate::ledger::Ledger;
use crate::metrics::Metrics;
use crate::uni::Request;

pub(crate) struct Shared {
    ledger: Mutex<Ledger>,
    /// Wakes the UNI client.
    pub(crate) changed: Notify,
    /// Wakes the discovery server.
    pub(crate) released: Notify,
    /// Starts to follow the CNC's commits.
    pub(crate) schedules_wanted: Notify,
    /// Wakes the export.
    pub(crate) flows_revision: watch::Sender<u64>,
    /// Wakes the writer of the learned figures.
    pub(crate) learned_revision: watch::Sender<u64>,
    pub(crate) metrics: Metrics,
}

impl Shared {
    pub(crate) fn new(ledger: Ledger) -> Self {
        let metrics = Metrics::default();
        metrics.flows.set(ledger.flow_count() as i64);
        let flows_revision = watch::Sender::new(ledger.revision());
        let learned_revision = watch::Sender::new(ledger.learned().revision());
        Self {
            ledger: Mutex::new(ledger),
            changed: Notify::new(),
            released: Notify::new(),
            schedules_wanted: Notify::new(),
            flows_revision,
            learned_revision,
            metrics,
        }
    }

    /// Never held across I/O, so a slow CNC cannot delay discovery.
    pub(crate) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Unlike a change, this must not wake the UNI client, which is who asks.
    pub(crate) fn next_requests(&self) -> Vec<Request> {
        let mut ledger = self.ledger();
        let requests = ledger.next_requests();
        self.wake_server_for(&ledger);
        requests
    }

    fn wake_server_for(&self, ledger: &Ledger) {
        if ledger.has_released() || ledger.has_configs_to_review() {
            self.released.notify_one();
        }
    }

    /// For a change that the CNC may have to hear of.
    pub(crate) fn change<T>(&self, edit: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut ledger = self.ledger();
        let result = edit(&mut ledger);
        ledger.note_requests_ready(std::time::Instant::now());
        self.metrics.flows.set(ledger.flow_count() as i64);
        for (watch, revision) in
            [(&self.flows_revision, ledger.revision()), (&self.learned_revision, ledger.learned().revision())]
        {
            watch.send_if_modified(|seen| std::mem::replace(seen, revision) != revision);
        }
        self.wake_server_for(&ledger);
        if ledger.has_configurable_flows() {
            self.schedules_wanted.notify_one();
        }
        drop(ledger);
        self.changed.notify_one();
        result
    }
}
