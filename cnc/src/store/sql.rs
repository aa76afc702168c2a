//! One way to run a statement on both databases.

use sqlx::pool::PoolConnection;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{AssertSqlSafe, FromRow, PgPool, Postgres, Sqlite, SqlitePool};

const ROWS_AT_ONCE: usize = 256;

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

    /// Runs `sql` for many rows of one length, which it finds in the columns `c0`, `c1`, … of the table `given`.
    /// A statement for each row would cost more than the commit does.
    pub(super) async fn run_with(&mut self, sql: &str, rows: &[&[String]]) -> sqlx::Result<()> {
        for rows in rows.chunks(ROWS_AT_ONCE) {
            let columns = 0..rows[0].len();
            let list = |item: fn(usize) -> String| Vec::from_iter(columns.clone().map(item)).join(", ");
            let names = list(|column| format!("c{column}"));
            match self {
                Self::Postgres(connection) => {
                    let arrays = list(|column| format!("CAST(${} AS text[])", column + 1));
                    let sql = format!("WITH given({names}) AS (SELECT * FROM unnest({arrays})) {sql}");
                    let query = columns.fold(sqlx::query(AssertSqlSafe(sql)), |query, column| {
                        query.bind(Vec::from_iter(rows.iter().map(|row| row[column].as_str())))
                    });
                    query.execute(&mut **connection).await?;
                }
                Self::Sqlite(connection) => {
                    // Rows of NULL round the count up, so that a few prepared statements serve all counts.
                    let count = rows.len().next_power_of_two();
                    let values = vec![format!("({})", list(|_| "?".to_owned())); count].join(", ");
                    let sql = format!(
                        "WITH padded({names}) AS (VALUES {values}),
                         given AS (SELECT * FROM padded WHERE c0 IS NOT NULL) {sql}"
                    );
                    let texts = rows.iter().copied().flatten().map(|text| Some(text.as_str()));
                    let padded = texts.chain(std::iter::repeat(None)).take(count * columns.len());
                    let query = padded.fold(sqlx::query(AssertSqlSafe(sql)), |query, text| query.bind(text));
                    query.execute(&mut **connection).await?;
                }
            }
        }
        Ok(())
    }
}
