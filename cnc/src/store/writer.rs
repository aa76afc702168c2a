//! The one session that writes. All changes that are waiting share a commit, and so its wait for the disk.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::checkpoint::Checkpoints;
use super::members::{self, HEARTBEAT, SILENCE};
use super::schema::Schema;
use super::sql::{Connection, Pool};
use super::tables::Statement;
use super::write::Rows;

const MOST_WAITING: usize = 256;
/// For a commit on a server that has vanished without closing the connection.
const LONGEST_COMMIT: Duration = Duration::from_secs(20);

/// Why a commit did not happen.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum CommitError {
    /// All changes that shared the commit share its error.
    #[error("{0}")]
    Database(Arc<sqlx::Error>),
    #[error("the session with the database has ended")]
    SessionEnded,
}

/// Commits that build on one another. Once one has failed, so do all that follow.
#[derive(Clone, Default)]
pub(crate) struct Chain(Arc<OnceLock<CommitError>>);

impl Chain {
    pub(crate) fn check(&self) -> Result<(), CommitError> {
        self.0.get().cloned().map_or(Ok(()), Err)
    }

    /// The first cause stays.
    pub(super) fn fail(&self, cause: CommitError) {
        let _ = self.0.set(cause);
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

async fn work(mut session: Connection, mut queue: mpsc::Receiver<Job>, mut checkpoints: Option<Checkpoints>) {
    let mut jobs = Vec::new();
    let is_remote = session.is_postgres();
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
        let outcome = outcome.map_err(|error| CommitError::Database(error.into()));
        for (_, chain, reply) in commits {
            match &outcome {
                Ok(()) => _ = reply.send(()),
                Err(cause) => chain.fail(cause.clone()),
            }
        }
        if is_broken {
            let cause = outcome.err().map(|error| error.to_string());
            return tracing::error!(cause, "the session with the database has ended");
        }
        if is_last {
            return members::leave(session).await;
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
            session.run_with(&statement.sql(Schema::LATEST), &rows).await?;
        }
    }
    session.run("COMMIT").await
}
