//! Which of the CNCs on one PostgreSQL database owns a domain.
//!
//! A domain stays with a member until the server has ended that member's session. Its last transaction
//! has ended by then too, so the next owner reads all that was acknowledged.

use std::time::Duration;

use sqlx::postgres::PgListener;

use super::Store;
use super::sql::{Connection, Pool};

pub(super) const HEARTBEAT: Duration = Duration::from_millis(500);
/// The server ends a session that has been silent for this long.
pub(super) const SILENCE: Duration = Duration::from_secs(4);
const CHANNEL: &str = "takt_members";

pub(crate) enum Owner {
    This,
    /// With its URL.
    Other(String),
}

/// Returns the member's id.
pub(super) async fn join(session: &mut Connection, url: &str) -> anyhow::Result<i64> {
    let (id, silence) =
        (getrandom::u64().map_err(anyhow::Error::msg)?.cast_signed(), SILENCE.as_millis().to_string());
    // A plan that was made while a table was small would go on scanning it.
    let settings = "SELECT set_config('idle_session_timeout', $1, false), set_config('idle_in_transaction_session_timeout', $1, false),
        set_config('tcp_user_timeout', $1, false), set_config('enable_seqscan', 'off', false)";
    // A stronger setting of the operator's stays.
    session.run("SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'").await?;
    // Gate lists are long enough to be compressed, and the default method is slow.
    session.run("SELECT set_config(name, 'lz4', false) FROM pg_settings WHERE name = 'default_toast_compression' AND 'lz4' = ANY(enumvals)").await?;
    session.fetch::<()>(settings, &[&silence], &[]).await?;
    session.fetch::<()>("SELECT pg_advisory_lock($1)", &[], &[id]).await?;
    session.fetch::<()>("INSERT INTO members (url, id) VALUES ($1, $2)", &[url], &[id]).await?;
    Ok(id)
}

pub(super) async fn leave(mut session: Connection) {
    if session.is_postgres() {
        let farewell = async {
            session.run("SELECT pg_advisory_unlock_all()").await?;
            session.fetch::<()>("SELECT pg_notify($1, '')", &[CHANNEL], &[]).await
        };
        let _ = tokio::time::timeout(SILENCE, farewell).await;
    }
}

/// Says when to look for domains without an owner.
pub(crate) struct Watch(PgListener);

impl Watch {
    /// A member that dies cannot say so, and so this also returns after a heartbeat.
    pub(crate) async fn next(&mut self) {
        if let Ok(Err(_)) = tokio::time::timeout(HEARTBEAT, self.0.recv()).await {
            tokio::time::sleep(HEARTBEAT).await;
        }
    }
}

impl Store {
    /// `None` on SQLite.
    pub(crate) async fn watch(&self) -> anyhow::Result<Option<Watch>> {
        let Pool::Postgres(pool) = &self.pool else { return Ok(None) };
        let mut listener = PgListener::connect_with(pool).await?;
        listener.listen(CHANNEL).await?;
        Ok(Some(Watch(listener)))
    }

    /// Takes the domain unless it has an owner. One that is not stored is taken only if `is_wanted`.
    pub(crate) async fn claim(&self, domain: &str, is_wanted: bool) -> anyhow::Result<Option<Owner>> {
        let Some(member) = self.member else { return Ok(is_wanted.then_some(Owner::This)) };
        let find = "SELECT id, url FROM owners JOIN members ON id = member WHERE domain = $1";
        let take = "INSERT INTO owners (domain, member) SELECT $1, $2
            WHERE $3 = 1 OR EXISTS (SELECT 1 FROM domains WHERE name = $1) ON CONFLICT DO NOTHING";
        let mut connection = self.pool.connection().await?;
        let mut found: Vec<(i64, String)> = connection.fetch(find, &[domain], &[]).await?;
        if found.is_empty() {
            connection.fetch::<()>(take, &[domain], &[member, is_wanted.into()]).await?;
            found = connection.fetch(find, &[domain], &[]).await?;
        }
        Ok(found.pop().map(|(id, url)| if id == member { Owner::This } else { Owner::Other(url) }))
    }

    pub(crate) async fn release(&self, domain: &str) -> anyhow::Result<()> {
        if let Some(member) = self.member {
            self.pool
                .fetch::<()>("DELETE FROM owners WHERE domain = $1 AND member = $2", &[domain], &[member])
                .await?;
        }
        Ok(())
    }

    /// Forgets the members whose sessions have ended. Returns the domains without an owner, in an order of
    /// its own for each caller, so that those who are left share them. `wanted` need not be stored yet.
    pub(crate) async fn orphans(&self, wanted: &[String]) -> anyhow::Result<Vec<String>> {
        if self.member.is_none() {
            return Ok([self.domains().await?, wanted.to_vec()].concat());
        }
        let mut connection = self.pool.connection().await?;
        connection.run("DELETE FROM members WHERE pg_try_advisory_xact_lock_shared(id)").await?;
        let query = "SELECT name FROM (SELECT name FROM domains UNION SELECT json_array_elements_text(CAST($1 AS json))) AS known
            WHERE NOT EXISTS (SELECT 1 FROM owners WHERE domain = name) ORDER BY random()";
        let rows = connection.fetch(query, &[&serde_json::to_string(wanted)?], &[]).await?;
        Ok(rows.into_iter().map(|(name,)| name).collect())
    }
}
