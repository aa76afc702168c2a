//! The peer: one small row, committed durably by one client, through the same driver.

use std::time::{Duration, Instant};

use anyhow::Result;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{ConnectOptions, Connection, Executor, PgConnection};
use takt_tests::Site;

const COMMITS: usize = 1_000;

pub(crate) fn commits(site: &Site) -> Result<Vec<Duration>> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let Some(url) = &site.database else {
            let options = SqliteConnectOptions::new().filename(site.file("bare")).create_if_missing(true);
            let options = options.journal_mode(SqliteJournalMode::Wal).synchronous(SqliteSynchronous::Full);
            return time(options.connect().await?).await;
        };
        time(PgConnection::connect(url).await?).await
    })
}

async fn time<C: Connection>(mut connection: C) -> Result<Vec<Duration>>
where
    for<'a> &'a mut C: Executor<'a>,
{
    connection.execute("CREATE TABLE bare (value TEXT)").await?;
    let mut times = Vec::new();
    for _ in 0..COMMITS {
        let began = Instant::now();
        connection.execute("INSERT INTO bare VALUES ('a row')").await?;
        times.push(began.elapsed());
    }
    Ok(times)
}
