//! The NETCONF session with one server. It stays open, and comes back after a failure.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use takt_model::Nanos;
use takt_yang::{AgentState, ChangeTime, ClientError, DeviceFacts, Prepared, ReadBack};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::connection::{Connection, Proposal};
use crate::AgentAccess;

const RECONNECT_AFTER: Duration = Duration::from_millis(500);
const WAITING_ORDERS: usize = 16;

type Reply<T> = oneshot::Sender<Result<T, ClientError>>;

pub(super) enum Order {
    Prepare(Box<Proposal>, Reply<Prepared>),
    Commit(ChangeTime, Reply<Nanos>),
    Abort(Reply<()>),
    /// Renews the report.
    Verify(Reply<()>),
    Read(Reply<Vec<ReadBack>>),
}

/// The last that was heard of one server.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Report {
    /// The names of its devices, as it or else the store last gave them.
    pub(super) served: BTreeSet<String>,
    /// Whether it has answered, or failed to, since the start.
    pub(super) is_tried: bool,
    /// Why there is no session.
    pub(super) failure: Option<String>,
    /// Empty while there is no session.
    pub(super) devices: Vec<DeviceFacts>,
    /// Whether it runs what this session last committed.
    pub(super) current: bool,
}

pub(super) struct Endpoint {
    pub(super) access: AgentAccess,
    report: watch::Receiver<Arc<Report>>,
    orders: mpsc::Sender<Order>,
}

impl Endpoint {
    pub(super) fn start(
        access: AgentAccess,
        stored: BTreeSet<String>,
        news: watch::Sender<()>,
        failures: Counter,
        tasks: &mut JoinSet<()>,
    ) -> Self {
        let served = access.device.clone().map_or(stored, |device| [device].into());
        let ((publish, report), (orders, queue)) =
            (watch::channel(Arc::new(Report { served, ..Report::default() })), mpsc::channel(WAITING_ORDERS));
        tasks.spawn(Session { access: access.clone(), report: publish, news, queue }.keep_up(failures));
        Self { access, report, orders }
    }

    pub(super) fn report(&self) -> Arc<Report> {
        self.report.borrow().clone()
    }

    pub(super) async fn wait_until_tried(&self) {
        let _ = self.report.clone().wait_for(|report| report.is_tried).await;
    }

    /// Fails at once while there is no session.
    pub(super) async fn ask<T>(&self, order: impl FnOnce(Reply<T>) -> Order) -> Result<T, ClientError> {
        let (reply, answer) = oneshot::channel();
        if self.report().failure.is_none()
            && self.orders.send(order(reply)).await.is_ok()
            && let Ok(answer) = answer.await
        {
            return answer;
        }
        Err(ClientError::Connection(
            self.report().failure.clone().unwrap_or_else(|| "its server did not answer".to_owned()),
        ))
    }
}

struct Session {
    access: AgentAccess,
    report: watch::Sender<Arc<Report>>,
    news: watch::Sender<()>,
    queue: mpsc::Receiver<Order>,
}

impl Session {
    async fn keep_up(mut self, failures: Counter) {
        loop {
            let Err(error) = self.follow().await else { return };
            failures.inc();
            self.publish_failure(&error);
            let pause = sleep_until(Instant::now() + RECONNECT_AFTER);
            // An order that is dropped tells its sender of the failure.
            tokio::select! {
                () = pause => {}
                () = async { while self.queue.recv().await.is_some() {} } => return,
            }
        }
    }

    /// Returns `Ok` only when the domain is gone.
    async fn follow(&mut self) -> Result<(), ClientError> {
        let mut connection = Connection::open(&self.access).await?;
        tracing::info!(server = self.access.address, "opened a NETCONF session");
        loop {
            self.publish_state(connection.state().await?);
            let next_poll = Instant::now() + connection.poll_every();
            while let Ok(order) = tokio::time::timeout_at(next_poll, self.queue.recv()).await {
                let Some(order) = order else { return Ok(()) };
                self.carry_out(&mut connection, order).await?;
            }
        }
    }

    async fn carry_out(&self, connection: &mut Connection, order: Order) -> Result<(), ClientError> {
        match order {
            Order::Prepare(proposal, reply) => self.answer(reply, connection.prepare(*proposal).await),
            Order::Commit(at, reply) => self.answer(reply, connection.commit(at).await),
            Order::Abort(reply) => self.answer(reply, connection.abort().await),
            Order::Verify(reply) => {
                self.answer(reply, connection.verify().await.map(|state| self.publish_state(state)))
            }
            Order::Read(reply) => self.answer(reply, connection.read_back().await),
        }
    }

    /// The loss of the session is reported first, so that whoever gets the answer finds it there.
    fn answer<T>(&self, reply: Reply<T>, outcome: Result<T, ClientError>) -> Result<(), ClientError> {
        let lost =
            outcome.as_ref().err().filter(|error| matches!(error, ClientError::Connection(_))).cloned();
        lost.iter().for_each(|error| self.publish_failure(error));
        let _ = reply.send(outcome);
        lost.map_or(Ok(()), Err)
    }

    fn publish_failure(&self, error: &ClientError) {
        let (server, before) = (&self.access.address, self.report.borrow().clone());
        if before.failure.is_none() {
            tracing::warn!(server, "no NETCONF session; trying again: {error}");
        }
        let failure = Some(format!("no session with {server}: {error}"));
        self.publish(Report { served: before.served.clone(), is_tried: true, failure, ..Report::default() });
    }

    fn publish_state(&self, AgentState { devices, current, .. }: AgentState) {
        let served = devices.iter().map(|device| device.status.name.clone()).collect();
        self.publish(Report { served, is_tried: true, failure: None, devices, current });
    }

    fn publish(&self, report: Report) {
        if **self.report.borrow() != report {
            self.report.send_replace(Arc::new(report));
            self.news.send_replace(());
        }
    }
}
