//! One way to run a statement on both databases.

use sqlx::pool::PoolConnection;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{AssertSqlSafe, FromRow, PgPool, Postgres, Sqlite, SqlitePool};

#[derive(Clone)]
pub(super) enum Pool {
    Sqlite(SqlitePool),
    Postgres(PgPool),
}

pub(super) enum Connection {
    Sqlite(PoolConnection<Sqlite>),
    Postgres(PoolConnection<Postgres>),
}

/// The same code for each database's types.
macro_rules! on_either {
    ($value:expr, $name:ident => $body:expr) => {
        match $value {
            Self::Sqlite($name) => $body,
            Self::Postgres($name) => $body,
        }
    };
}

pub(super) trait Row:
    Send + Unpin + for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow>
{
}

impl<T: Send + Unpin + for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow>> Row for T {}

impl Pool {
    pub(super) async fn connection(&self) -> sqlx::Result<Connection> {
        Ok(match self {
            Self::Sqlite(pool) => Connection::Sqlite(pool.acquire().await?),
            Self::Postgres(pool) => Connection::Postgres(pool.acquire().await?),
        })
    }

    /// One that never returns to the pool, so that its locks and its transaction end with it.
    pub(super) async fn session(&self) -> sqlx::Result<Connection> {
        let mut connection = self.connection().await?;
        connection.close_on_drop();
        Ok(connection)
    }

    pub(super) async fn fetch<T: Row>(
        &self,
        sql: &str,
        texts: &[&str],
        numbers: &[i64],
    ) -> sqlx::Result<Vec<T>> {
        self.connection().await?.fetch(sql, texts, numbers).await
    }

    pub(super) async fn close(&self) {
        on_either!(self, pool => pool.close().await);
    }
}

impl Connection {
    fn close_on_drop(&mut self) {
        on_either!(self, connection => connection.close_on_drop());
    }

    pub(super) fn is_postgres(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    /// `sql` is the program's own text. The texts are its first parameters, and the numbers the rest.
    pub(super) async fn fetch<T: Row>(
        &mut self,
        sql: &str,
        texts: &[&str],
        numbers: &[i64],
    ) -> sqlx::Result<Vec<T>> {
        on_either!(self, connection => {
            let query = texts.iter().fold(sqlx::query_as(AssertSqlSafe(sql)), |query, &text| query.bind(text));
            numbers.iter().fold(query, |query, &number| query.bind(number)).fetch_all(&mut **connection).await
        })
    }

    pub(super) async fn run(&mut self, script: &'static str) -> sqlx::Result<()> {
        on_either!(self, connection => sqlx::raw_sql(script).execute(&mut **connection).await.map(drop))
    }

    /// Runs `sql` once for many rows, each a JSON array, which it finds as `v` in the table `given`.
    /// A statement for each row would cost more than the commit does.
    pub(super) async fn run_with(&mut self, sql: &str, rows: &[&str]) -> sqlx::Result<()> {
        const CHUNK_BYTES: usize = 4 << 20;
        let source =
            if self.is_postgres() { "json_array_elements(CAST($1 AS json))" } else { "json_each($1)" };
        let (sql, mut rows) =
            (format!("WITH given AS (SELECT value AS v FROM {source}) {sql}"), rows.iter().peekable());
        while let Some(first) = rows.next() {
            let mut chunk = format!("[{first}");
            while let Some(row) = rows.next_if(|_| chunk.len() < CHUNK_BYTES) {
                chunk.extend([",", row]);
            }
            chunk.push(']');
            self.fetch::<()>(&sql, &[&chunk], &[]).await?;
        }
        Ok(())
    }
}
