//! The one session that writes. All changes that are waiting share a commit, and so its wait for the disk.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::anyhow;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::Store;
use super::checkpoint::Checkpoints;
use super::members::{HEARTBEAT, SILENCE};
use super::sql::{Connection, Pool};
use super::tables::Statement;
use super::write::Rows;

const MOST_WAITING: usize = 256;
/// For a commit on a server that has vanished without closing the connection.
const LONGEST_COMMIT: Duration = Duration::from_secs(20);

/// Commits that build on one another. Once one has failed, so do all that follow.
#[derive(Clone, Default)]
pub(crate) struct Chain(Arc<OnceLock<String>>);

impl Chain {
    pub(crate) fn check(&self) -> anyhow::Result<()> {
        self.0.get().map_or(Ok(()), |cause| Err(anyhow!("{cause}")))
    }
}

pub(super) enum Job {
    /// A failure is noted in the chain, and gets no reply.
    Commit(Rows, Chain, oneshot::Sender<()>),
    End,
}

pub(super) fn start(session: Connection, pool: &Pool) -> mpsc::Sender<Job> {
    let (jobs, queue) = mpsc::channel(MOST_WAITING);
    let checkpoints = (!session.is_postgres()).then(|| Checkpoints::new(pool.clone()));
    tokio::spawn(work(session, queue, checkpoints));
    jobs
}

impl Store {
    /// All or nothing. Without rows, it only shows that this CNC still owns its domains.
    pub(crate) async fn commit(&self, rows: Rows) -> anyhow::Result<()> {
        self.submit(rows, Chain::default()).await.await
    }

    /// Takes a place in the queue, and returns the wait for the commit.
    pub(crate) async fn submit(
        &self,
        rows: Rows,
        chain: Chain,
    ) -> impl Future<Output = anyhow::Result<()>> + use<> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.jobs.send(Job::Commit(rows, chain.clone(), reply)).await;
        async move {
            if outcome.await.is_ok() {
                return Ok(());
            }
            chain.0.get_or_init(|| "the session with the database has ended".to_owned());
            chain.check()
        }
    }

    /// After what is waiting, and in such a way that other CNCs take over at once.
    pub(crate) async fn end(&self) {
        let _ = self.jobs.send(Job::End).await;
        self.lost().await;
    }
}

async fn work(mut session: Connection, mut queue: mpsc::Receiver<Job>, mut checkpoints: Option<Checkpoints>) {
    let (mut jobs, is_remote) = (Vec::new(), session.is_postgres());
    loop {
        tokio::select! {
            count = queue.recv_many(&mut jobs, MOST_WAITING) => if count == 0 { return },
            () = tokio::time::sleep(HEARTBEAT), if is_remote => {}
        }
        let is_last = jobs.iter().any(|job| matches!(job, Job::End));
        let commits = Vec::from_iter(jobs.drain(..).filter_map(|job| match job {
            Job::Commit(rows, chain, reply) if chain.check().is_ok() => Some((rows, chain, reply)),
            _ => None,
        }));
        let group = Vec::from_iter(commits.iter().map(|(rows, ..)| rows));
        let rows: usize = group.iter().map(|rows| rows.count()).sum();
        let limit = match (is_remote, rows == 0) {
            (false, _) => Duration::MAX,
            (true, true) => SILENCE - 2 * HEARTBEAT,
            (true, false) => LONGEST_COMMIT,
        };
        let Ok(outcome) = timeout(limit, commit(&mut session, &group)).await else {
            return tracing::error!("the database does not answer");
        };
        // SQLite may have rolled back by itself, and then refuses to do it again.
        let is_broken = outcome.is_err()
            && !matches!(timeout(limit, session.run("ROLLBACK")).await, Ok(Ok(())))
            && is_remote;
        let outcome = outcome.map_err(|error| error.to_string());
        for (_, chain, reply) in commits {
            match &outcome {
                Ok(()) => _ = reply.send(()),
                Err(cause) => _ = chain.0.set(cause.clone()),
            }
        }
        if is_broken {
            return tracing::error!(cause = outcome.err(), "the session with the database has ended");
        }
        if is_last {
            return super::members::leave(session).await;
        }
        if let Some(checkpoints) = &mut checkpoints {
            checkpoints.after_commit(&mut session, rows).await;
        }
    }
}

async fn commit(session: &mut Connection, group: &[&Rows]) -> sqlx::Result<()> {
    let begin = match (session.is_postgres(), group.iter().any(|rows| rows.is_durable)) {
        (true, _) if group.iter().all(|rows| rows.is_empty()) => return session.run("SELECT 1").await,
        (false, _) if group.iter().all(|rows| rows.is_empty()) => return Ok(()),
        (true, true) => "BEGIN",
        (true, false) => "BEGIN; SET LOCAL synchronous_commit = off",
        (false, true) => "PRAGMA synchronous = FULL; BEGIN IMMEDIATE",
        (false, false) => "PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE",
    };
    session.run(begin).await?;
    let net = Rows::net_of(group);
    for statement in Statement::in_order() {
        let rows: Vec<_> = net.iter().filter(|(own, _)| *own == statement).map(|&(_, row)| row).collect();
        if !rows.is_empty() {
            session.run_with(&statement.sql(), &rows).await?;
        }
    }
    session.run("COMMIT").await
}
