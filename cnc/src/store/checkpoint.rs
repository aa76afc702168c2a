//! Empties SQLite's log beside the writer. SQLite would do it within a commit, and hold up every change
//! for as long as dozens of commits take.

use tokio::task::JoinHandle;

use super::sql::{Connection, Pool};

/// When SQLite does it itself. The same pages change again and again, so rarer checkpoints write less.
pub(super) const MOST_PAGES: usize = 8_000;
/// Under load, each row adds about a page to the log.
const ROWS: usize = MOST_PAGES * 3 / 4;
const CHECKPOINT: &str = "PRAGMA wal_checkpoint(PASSIVE)";

pub(super) struct Checkpoints {
    pool: Pool,
    rows: usize,
    copying: Option<JoinHandle<sqlx::Result<()>>>,
}

impl Checkpoints {
    pub(super) fn new(pool: Pool) -> Self {
        Self { pool, rows: 0, copying: None }
    }

    /// A failure loses nothing, since the pages stay in the log.
    pub(super) async fn after_commit(&mut self, session: &mut Connection, rows: usize) {
        self.rows += rows;
        if self.copying.take_if(|copying| copying.is_finished()).is_some() {
            // The log starts over only if all of it is copied, which only the writer can see to.
            let _ = session.run(CHECKPOINT).await;
            self.rows = 0;
        } else if self.rows >= ROWS && self.copying.is_none() {
            let pool = self.pool.clone();
            self.copying = Some(tokio::spawn(async move {
                let mut connection = pool.connection().await?;
                // Only a pass that no commit overtakes syncs the file, and the first is too long for that.
                connection.run(CHECKPOINT).await?;
                connection.run(CHECKPOINT).await
            }));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::database::open_file;
    use crate::store::schema::Schema;

    #[tokio::test]
    async fn the_log_starts_over_although_commits_overtake_the_copy() {
        let folder = tempfile::tempdir().unwrap();
        let pool = open_file(&folder.path().join("store"), Schema::LATEST).await.unwrap();
        let mut session = pool.session().await.unwrap();
        let mut checkpoints = Checkpoints::new(pool);
        session.run("CREATE TABLE filler AS SELECT zeroblob(1000000)").await.unwrap();
        checkpoints.after_commit(&mut session, ROWS).await;
        while !checkpoints.copying.as_ref().unwrap().is_finished() {
            session.run("INSERT INTO filler VALUES (1)").await.unwrap();
        }
        session.run("INSERT INTO filler VALUES (zeroblob(1000000))").await.unwrap();
        checkpoints.after_commit(&mut session, 1).await;
        session.run("INSERT INTO filler VALUES (1)").await.unwrap();
        let counts: Vec<(i64, i64, i64)> = session.fetch(CHECKPOINT, &[], &[]).await.unwrap();
        let (_, pages, _) = counts[0];
        assert!((1..10).contains(&pages), "{pages}");
    }
}
