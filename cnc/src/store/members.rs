//! The CNCs on one PostgreSQL database. Each is a member for as long as its session holds a lock.

use std::time::Duration;

use sqlx::PgPool;
use sqlx::postgres::PgListener;

use super::sql::Connection;

pub(super) const HEARTBEAT: Duration = Duration::from_millis(500);
/// The server ends a session that has been silent for this long.
pub(super) const SILENCE: Duration = Duration::from_secs(4);
const CHANNEL: &str = "takt_members";

/// Returns the member's id.
pub(super) async fn join(session: &mut Connection, url: &str) -> anyhow::Result<i64> {
    let id = getrandom::u64().map_err(anyhow::Error::msg)?.cast_signed();
    let silence = SILENCE.as_millis().to_string();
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
    pub(super) async fn start(pool: &PgPool) -> sqlx::Result<Self> {
        let mut listener = PgListener::connect_with(pool).await?;
        listener.listen(CHANNEL).await?;
        Ok(Self(listener))
    }

    /// A member that dies cannot say so, and so this also returns after a heartbeat.
    pub(crate) async fn next(&mut self) {
        if let Ok(Err(_)) = tokio::time::timeout(HEARTBEAT, self.0.recv()).await {
            tokio::time::sleep(HEARTBEAT).await;
        }
    }
}
