//! The one session that writes. All changes that are waiting share a commit, and so its wait for the disk.

use std::time::Duration;

use anyhow::anyhow;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::Store;
use super::members::{HEARTBEAT, SILENCE};
use super::sql::Connection;
use super::tables::Statement;
use super::write::Rows;

const MOST_WAITING: usize = 256;
/// For a commit on a server that has vanished without closing the connection.
const LONGEST_COMMIT: Duration = Duration::from_secs(20);

pub(super) enum Job {
    Commit(Rows, oneshot::Sender<Result<(), String>>),
    End,
}

pub(super) fn start(session: Connection) -> mpsc::Sender<Job> {
    let (jobs, queue) = mpsc::channel(MOST_WAITING);
    tokio::spawn(work(session, queue));
    jobs
}

impl Store {
    /// All or nothing. Without rows, it only shows that this CNC still owns its domains.
    pub(crate) async fn commit(&self, rows: Rows) -> anyhow::Result<()> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.jobs.send(Job::Commit(rows, reply)).await;
        outcome
            .await
            .map_err(|_| anyhow!("the session with the database has ended"))?
            .map_err(anyhow::Error::msg)
    }

    /// After what is waiting, and in such a way that other CNCs take over at once.
    pub(crate) async fn end(&self) {
        let _ = self.jobs.send(Job::End).await;
        self.lost().await;
    }
}

async fn work(mut session: Connection, mut queue: mpsc::Receiver<Job>) {
    let (mut jobs, is_remote) = (Vec::new(), session.is_postgres());
    loop {
        tokio::select! {
            count = queue.recv_many(&mut jobs, MOST_WAITING) => if count == 0 { return },
            () = tokio::time::sleep(HEARTBEAT), if is_remote => {}
        }
        let is_last = jobs.iter().any(|job| matches!(job, Job::End));
        let (group, replies): (Vec<_>, Vec<_>) = (jobs.drain(..))
            .filter_map(|job| if let Job::Commit(rows, reply) = job { Some((rows, reply)) } else { None })
            .unzip();
        let limit = match (is_remote, group.iter().all(Rows::is_empty)) {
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
        replies.into_iter().for_each(|reply| drop(reply.send(outcome.clone())));
        if is_broken {
            return tracing::error!(cause = outcome.err(), "the session with the database has ended");
        }
        if is_last {
            return super::members::leave(session).await;
        }
    }
}

async fn commit(session: &mut Connection, group: &[Rows]) -> sqlx::Result<()> {
    let begin = match (session.is_postgres(), group.iter().any(|rows| rows.is_durable)) {
        (true, _) if group.iter().all(Rows::is_empty) => return session.run("SELECT 1").await,
        (false, _) if group.iter().all(Rows::is_empty) => return Ok(()),
        (true, true) => "BEGIN",
        (true, false) => "BEGIN; SET LOCAL synchronous_commit = off",
        (false, true) => "PRAGMA synchronous = FULL; BEGIN IMMEDIATE",
        (false, false) => "PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE",
    };
    session.run(begin).await?;
    for statement in Statement::in_order() {
        let rows: Vec<_> = group.iter().flat_map(|rows| rows.of(statement)).collect();
        if !rows.is_empty() {
            session.run_with(&statement.sql(), &rows).await?;
        }
    }
    session.run("COMMIT").await
}
