//! Commits the difference between two snapshots.

use imbl::OrdMap;
use imbl::ordmap::DiffItem;
use serde::Serialize;
use sqlx::SqliteConnection;
use takt_model::Reservation;

use super::Store;
use crate::snapshot::{Snapshot, StreamRow};

/// A table with one JSON object for each key.
struct Table {
    put: &'static str,
    delete: &'static str,
}

const GATE_LISTS: Table = Table {
    put: "INSERT INTO gate_lists (domain, port, gate_list) VALUES ($1, $2, $3)
          ON CONFLICT (domain, port) DO UPDATE SET gate_list = excluded.gate_list",
    delete: "DELETE FROM gate_lists WHERE domain = $1 AND port = $2",
};
const RESERVATIONS: Table = Table {
    put: "INSERT INTO reservations (domain, first_stream, reservation) VALUES ($1, $2, $3)
          ON CONFLICT (domain, first_stream) DO UPDATE SET reservation = excluded.reservation",
    delete: "DELETE FROM reservations WHERE domain = $1 AND first_stream = $2",
};

impl Store {
    /// All or nothing. `old` must be what the store holds: of revision 0 for a new domain.
    pub(crate) async fn write(&self, domain: &str, old: &Snapshot, new: &Snapshot) -> anyhow::Result<()> {
        // An acknowledged change must survive the loss of power.
        let mut transaction = self.pool.begin_with("PRAGMA synchronous = FULL; BEGIN").await?;
        let mut writer = Writer { connection: &mut transaction, domain };
        writer.head(old, new).await?;
        for (name, before, after) in differences(&old.streams, &new.streams) {
            let (before, after) = (before.map(|row| &**row), after.map(|row| &**row));
            writer.stream(name, after).await?;
            if reservation(before) != reservation(after) {
                writer.object(&RESERVATIONS, name, reservation(after)).await?;
            }
        }
        for (port, _, after) in differences(&old.ports, &new.ports) {
            writer.object(&GATE_LISTS, port.as_str(), after.map(|gates| &gates.0)).await?;
        }
        Ok(transaction.commit().await?)
    }
}

fn reservation(row: Option<&StreamRow>) -> Option<&Reservation> {
    row?.planned.reservation.as_ref()
}

/// Each key, with its value before and after.
fn differences<'a, K: Ord, V: PartialEq>(
    old: &'a OrdMap<K, V>,
    new: &'a OrdMap<K, V>,
) -> Vec<(&'a K, Option<&'a V>, Option<&'a V>)> {
    let sides = old.diff(new).map(|difference| match difference {
        DiffItem::Add(key, after) => (key, None, Some(after)),
        DiffItem::Update { old: (key, before), new: (_, after) } => (key, Some(before), Some(after)),
        DiffItem::Remove(key, before) => (key, Some(before), None),
    });
    sides.collect()
}

struct Writer<'a> {
    connection: &'a mut SqliteConnection,
    domain: &'a str,
}

impl Writer<'_> {
    async fn head(&mut self, old: &Snapshot, new: &Snapshot) -> anyhow::Result<()> {
        let query = if old.revision > 0 && old.has_network(&new.network) {
            sqlx::query("UPDATE domains SET revision = $2 WHERE name = $1")
                .bind(self.domain)
                .bind(new.revision)
        } else {
            let put = "INSERT INTO domains (name, revision, network) VALUES ($1, $2, $3)
                       ON CONFLICT (name) DO UPDATE SET revision = excluded.revision, network = excluded.network";
            sqlx::query(put).bind(self.domain).bind(new.revision).bind(serde_json::to_string(&*new.network)?)
        };
        query.execute(&mut *self.connection).await?;
        Ok(())
    }

    async fn stream(&mut self, name: &str, row: Option<&StreamRow>) -> anyhow::Result<()> {
        let query = match row {
            Some(StreamRow { position, planned }) => {
                let put = "INSERT INTO streams (domain, name, position, request, entry) VALUES ($1, $2, $3, $4, $5)
                           ON CONFLICT (domain, name)
                           DO UPDATE SET position = excluded.position, request = excluded.request, entry = excluded.entry";
                let query = sqlx::query(put).bind(self.domain).bind(name).bind(position);
                query
                    .bind(serde_json::to_string(&planned.stream)?)
                    .bind(serde_json::to_string(&planned.entry)?)
            }
            None => sqlx::query("DELETE FROM streams WHERE domain = $1 AND name = $2")
                .bind(self.domain)
                .bind(name),
        };
        query.execute(&mut *self.connection).await?;
        Ok(())
    }

    async fn object(
        &mut self,
        table: &Table,
        key: &str,
        object: Option<&impl Serialize>,
    ) -> anyhow::Result<()> {
        let query = match object {
            Some(object) => {
                sqlx::query(table.put).bind(self.domain).bind(key).bind(serde_json::to_string(object)?)
            }
            None => sqlx::query(table.delete).bind(self.domain).bind(key),
        };
        query.execute(&mut *self.connection).await?;
        Ok(())
    }
}
