//! The last good configuration of each device.

use std::collections::BTreeMap;
use std::sync::Arc;

use takt_yang::Tables;

use super::Store;
use super::read::decode;

#[derive(Clone, PartialEq)]
pub(crate) struct Committed {
    /// The `HOST:PORT` of the server in front of the device.
    pub(crate) server: String,
    pub(crate) tables: Arc<Tables>,
}

/// By the names of devices.
pub(crate) type LastGood = BTreeMap<String, Committed>;

impl Store {
    pub(crate) async fn read_devices(&self, domain: &str) -> anyhow::Result<LastGood> {
        let query = sqlx::query_as("SELECT name, server, tables FROM devices WHERE domain = $1").bind(domain);
        let rows: Vec<(String, String, String)> = query.fetch_all(&self.pool).await?;
        let device = |(name, server, tables): (String, _, String)| {
            Ok((name.clone(), Committed { server, tables: Arc::new(decode(&name, &tables)?) }))
        };
        rows.into_iter().map(device).collect()
    }

    /// All or nothing. It does not wait for the disk: a loss of power leaves an older configuration
    /// that was good too, and the plan that was stored before it is rolled out again.
    pub(crate) async fn write_devices(
        &self,
        domain: &str,
        old: &LastGood,
        new: &LastGood,
    ) -> anyhow::Result<()> {
        let mut transaction = self.pool.begin_with("PRAGMA synchronous = NORMAL; BEGIN").await?;
        for (name, Committed { server, tables }) in
            new.iter().filter(|&(name, device)| old.get(name) != Some(device))
        {
            let put = "INSERT INTO devices (domain, name, server, tables) VALUES ($1, $2, $3, $4)
                       ON CONFLICT (domain, name) DO UPDATE SET server = excluded.server, tables = excluded.tables";
            let query =
                sqlx::query(put).bind(domain).bind(name).bind(server).bind(serde_json::to_string(&**tables)?);
            query.execute(&mut *transaction).await?;
        }
        for name in old.keys().filter(|&name| !new.contains_key(name)) {
            let query =
                sqlx::query("DELETE FROM devices WHERE domain = $1 AND name = $2").bind(domain).bind(name);
            query.execute(&mut *transaction).await?;
        }
        Ok(transaction.commit().await?)
    }
}
