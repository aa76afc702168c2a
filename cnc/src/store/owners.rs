//! Which of the CNCs on one PostgreSQL database owns a domain.
//!
//! A domain stays with a member until the server has ended that member's session. Its last transaction
//! has ended by then too, so the next owner reads all that was acknowledged.

use super::members::Watch;
use super::session::Store;
use super::sql::Pool;
use crate::snapshot::DerivationNumber;

/// What a claim does about a domain that is not stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfMissing {
    Take,
    Leave,
}

pub(crate) enum Owner {
    This,
    /// With its URL.
    Other(String),
}

impl Store {
    /// `None` on SQLite.
    pub(crate) async fn watch(&self) -> anyhow::Result<Option<Watch>> {
        let Pool::Postgres(pool) = &self.pool else { return Ok(None) };
        Ok(Some(Watch::start(pool).await?))
    }

    /// Takes the domain unless it has an owner. `None` if it is left without one.
    pub(crate) async fn claim(&self, domain: &str, if_missing: IfMissing) -> anyhow::Result<Option<Owner>> {
        let is_wanted = if_missing == IfMissing::Take;
        let Some(member) = self.member else { return Ok(is_wanted.then_some(Owner::This)) };
        let find = "SELECT id, url FROM owners JOIN members ON id = member WHERE domain = $1";
        let take = "INSERT INTO owners (domain, member) SELECT $1, $2
            WHERE $3 = 1 OR EXISTS (SELECT 1 FROM domains WHERE name = $1) ON CONFLICT DO NOTHING";
        let mut connection = self.pool.connection().await?;
        let mut found: Vec<(i64, String)> = connection.fetch(find, &[domain], &[]).await?;
        if found.is_empty() {
            // An owner keeps its domain, so one that this CNC cannot resume is left for a newer CNC.
            let stored = "SELECT derivation FROM domains WHERE name = $1";
            if let Some((number,)) = connection.fetch(stored, &[domain], &[]).await?.pop() {
                DerivationNumber(number).resolve(domain)?;
            }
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
