//! From rows to a scenario and its plan.

use std::collections::HashMap;

use anyhow::Context;
use serde::de::DeserializeOwned;
use takt_model::{Plan, Scenario};

use super::Store;

pub(crate) struct Stored {
    pub(crate) revision: i64,
    pub(crate) scenario: Scenario,
    pub(crate) plan: Plan,
    /// Of each stream's row, by its name.
    pub(crate) positions: HashMap<String, i64>,
}

impl Store {
    pub(crate) async fn domains(&self) -> sqlx::Result<Vec<String>> {
        sqlx::query_scalar("SELECT name FROM domains ORDER BY name").fetch_all(&self.pool).await
    }

    /// The order of the plan's gate lists and reservations is not kept.
    pub(crate) async fn read(&self, domain: &str) -> anyhow::Result<Option<Stored>> {
        let head = sqlx::query_as("SELECT revision, network FROM domains WHERE name = $1").bind(domain);
        let Some((revision, network)): Option<(i64, String)> = head.fetch_optional(&self.pool).await? else {
            return Ok(None);
        };
        let mut scenario = Scenario::new(serde_json::from_str(&network).context("the network")?, Vec::new());
        let mut plan = Plan::new(
            Vec::new(),
            self.objects("SELECT port, gate_list FROM gate_lists WHERE domain = $1", domain).await?,
        );
        plan.reservations = self
            .objects("SELECT first_stream, reservation FROM reservations WHERE domain = $1", domain)
            .await?;
        let streams = sqlx::query_as(
            "SELECT name, position, request, entry FROM streams WHERE domain = $1 ORDER BY position",
        );
        let rows: Vec<(String, i64, String, String)> = streams.bind(domain).fetch_all(&self.pool).await?;
        let mut positions = HashMap::new();
        for (name, position, request, entry) in rows {
            scenario.streams.push(decode(&name, &request)?);
            plan.streams.push(decode(&name, &entry)?);
            positions.insert(name, position);
        }
        Ok(Some(Stored { revision, scenario, plan, positions }))
    }

    async fn objects<T: DeserializeOwned>(
        &self,
        query: &'static str,
        domain: &str,
    ) -> anyhow::Result<Vec<T>> {
        let rows: Vec<(String, String)> = sqlx::query_as(query).bind(domain).fetch_all(&self.pool).await?;
        rows.iter().map(|(key, json)| decode(key, json)).collect()
    }
}

pub(super) fn decode<T: DeserializeOwned>(key: &str, json: &str) -> anyhow::Result<T> {
    serde_json::from_str(json).with_context(|| format!("the row of {key}"))
}
