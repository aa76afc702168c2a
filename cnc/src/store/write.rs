//! The rows that turn one snapshot into the next.

use serde::Serialize;
use takt_model::Reservation;

use super::tables::{Statement, Table};
use crate::history::{KEPT_REVISIONS, Revision, Undo};
use crate::snapshot::{Snapshot, StreamRow, differences};

/// One domain's part of a commit.
#[derive(Default)]
pub(crate) struct Rows {
    /// Each is a JSON array.
    rows: Vec<(Statement, String)>,
    /// Whether it must survive the loss of power, as an acknowledged change must.
    pub(super) is_durable: bool,
}

fn json(value: &impl Serialize) -> serde_json::Result<String> {
    serde_json::to_string(value)
}

impl Rows {
    /// `old` must be what the store holds: of revision 0 for a new domain.
    pub(crate) fn between(
        domain: &str,
        old: &Snapshot,
        new: &Snapshot,
        revision: &Revision,
    ) -> serde_json::Result<Self> {
        let mut rows = Self { is_durable: true, ..Self::default() };
        match old.revision > 0 && old.has_network(&new.network) {
            true => rows.add(Statement::Advance, (domain, new.revision))?,
            false => rows.add(
                Statement::Put(Table::Domains),
                (domain, new.revision, json(&*new.network)?, new.created_ms),
            )?,
        }
        for (name, before, after) in differences(&old.streams, &new.streams) {
            match after.map(|row| &**row) {
                Some(StreamRow { position, planned }) => {
                    let (request, entry) = (json(&planned.stream)?, json(&planned.entry)?);
                    rows.add(Statement::Put(Table::Streams), (domain, name, position, request, entry))?;
                }
                None => rows.add(Statement::Delete(Table::Streams), (domain, name))?,
            }
            let [before, after]: [Option<&Reservation>; 2] =
                [before, after].map(|row| row?.planned.reservation.as_ref());
            if before != after {
                rows.add_object(Table::Reservations, (domain, name), after)?;
            }
        }
        for (port, _, after) in differences(&old.ports, &new.ports) {
            rows.add_object(Table::GateLists, (domain, port.as_str()), after.map(|gates| &gates.0))?;
        }
        let undo = json(&Undo::between(old, new))?;
        rows.add(Statement::Put(Table::Revisions), (domain, new.revision, json(revision)?, undo))?;
        if new.revision > KEPT_REVISIONS {
            rows.add(Statement::Delete(Table::Revisions), (domain, new.revision - KEPT_REVISIONS))?;
        }
        Ok(rows)
    }

    /// With all that belongs to it.
    pub(crate) fn without(domain: &str) -> serde_json::Result<Self> {
        Ok(Self { rows: vec![(Statement::Delete(Table::Domains), json(&[domain])?)], is_durable: true })
    }

    pub(super) fn add(&mut self, statement: Statement, row: impl Serialize) -> serde_json::Result<()> {
        json(&row).map(|row| self.rows.push((statement, row)))
    }

    fn add_object(
        &mut self,
        table: Table,
        key: (&str, &str),
        object: Option<&impl Serialize>,
    ) -> serde_json::Result<()> {
        match object {
            Some(object) => self.add(Statement::Put(table), (key.0, key.1, json(object)?)),
            None => self.add(Statement::Delete(table), key),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub(super) fn of(&self, wanted: Statement) -> impl Iterator<Item = &str> {
        self.rows.iter().filter(move |(statement, _)| *statement == wanted).map(|(_, row)| row.as_str())
    }
}
