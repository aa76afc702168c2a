//! The last good configuration of each device.

use std::collections::BTreeMap;
use std::sync::Arc;

use takt_device::Tables;

use super::read::decode;
use super::session::Store;
use super::tables::{Statement, Table};
use super::write::Rows;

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
        let rows = self
            .pool
            .fetch("SELECT name, server, tables FROM devices WHERE domain = $1", &[domain], &[])
            .await?;
        let device = |(name, server, tables): (String, _, String)| {
            Ok((name.clone(), Committed { server, tables: Arc::new(decode(&name, &tables)?) }))
        };
        rows.into_iter().map(device).collect()
    }

    /// All or nothing, and even with no difference it fails for a former owner. It does not wait for the
    /// disk: a loss of power leaves an older configuration that was good too, and the plan that was stored
    /// before it is rolled out again.
    pub(crate) async fn write_devices(
        &self,
        domain: &str,
        old: &LastGood,
        new: &LastGood,
    ) -> anyhow::Result<()> {
        let mut rows = Rows::default();
        for (name, Committed { server, tables }) in
            new.iter().filter(|&(name, device)| old.get(name) != Some(device))
        {
            rows.add(
                Statement::Put(Table::Devices),
                domain,
                [name.clone(), server.clone(), serde_json::to_string(&**tables)?],
            );
        }
        for name in old.keys().filter(|&name| !new.contains_key(name)) {
            rows.add(Statement::Delete(Table::Devices), domain, [name.clone()]);
        }
        self.commit(rows).await
    }
}
