//! The durable state, in SQLite or PostgreSQL.
//!
//! A `database` is opened once. A [`Store`] is one session with it, whose `writer` commits all changes.
//! On PostgreSQL that session also holds the lock that makes this CNC one of the `members`, so a CNC
//! that has lost its domains has lost its way to write.

mod checkpoint;
mod copy;
mod database;
mod devices;
mod members;
mod read;
mod sql;
mod tables;
mod write;
mod writer;

use tokio::sync::mpsc;

pub use self::copy::{backup, restore};
pub(crate) use self::database::Database;
pub use self::database::Location;
pub(crate) use self::devices::{Committed, LastGood};
pub(crate) use self::members::Owner;
use self::sql::Pool;
pub(crate) use self::write::Rows;
pub(crate) use self::writer::Chain;

pub(crate) struct Store {
    pool: Pool,
    jobs: mpsc::Sender<writer::Job>,
    /// `None` on SQLite, where one CNC owns everything.
    member: Option<i64>,
}

impl Store {
    /// Completes when the session has ended. Other CNCs may own its domains by then.
    pub(crate) fn lost(&self) -> impl Future<Output = ()> + use<> {
        let jobs = self.jobs.clone();
        async move { jobs.closed().await }
    }

    pub(crate) fn is_lost(&self) -> bool {
        self.jobs.is_closed()
    }
}
