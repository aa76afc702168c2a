//! The rows that turn one snapshot into the next.

use serde::Serialize;
use takt_model::Reservation;

use super::tables::{Statement, Table};
use crate::history::{KEPT_REVISIONS, Revision, Undo};
use crate::snapshot::{Snapshot, StreamRow, differences};

/// One domain's part of a commit.
#[derive(Default)]
pub(crate) struct Rows {
    rows: Vec<(Statement, Vec<String>)>,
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
        let number = new.revision.to_string();
        match old.revision > 0 && old.has_network(&new.network) {
            true => rows.add(Statement::Advance, domain, [number.clone()]),
            false => rows.add(
                Statement::Put(Table::Domains),
                domain,
                [number.clone(), json(&*new.network)?, new.created_ms.to_string()],
            ),
        }
        for (name, before, after) in differences(&old.streams, &new.streams) {
            match after.map(|row| &**row) {
                Some(StreamRow { position, planned }) => {
                    let (request, entry) = (json(&planned.stream)?, json(&planned.entry)?);
                    rows.add(
                        Statement::Put(Table::Streams),
                        domain,
                        [name.clone(), position.to_string(), request, entry],
                    );
                }
                None => rows.add(Statement::Delete(Table::Streams), domain, [name.clone()]),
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
        rows.add(Statement::Put(Table::Revisions), domain, [number, json(revision)?, undo]);
        if new.revision > KEPT_REVISIONS {
            rows.add(
                Statement::Delete(Table::Revisions),
                domain,
                [(new.revision - KEPT_REVISIONS).to_string()],
            );
        }
        Ok(rows)
    }

    /// With all that belongs to it.
    pub(crate) fn without(domain: &str) -> Self {
        Self { rows: vec![(Statement::Delete(Table::Domains), vec![domain.to_owned()])], is_durable: true }
    }

    /// The first column of every table is the domain.
    pub(super) fn add(&mut self, statement: Statement, domain: &str, rest: impl IntoIterator<Item = String>) {
        self.rows.push((statement, [domain.to_owned()].into_iter().chain(rest).collect()));
    }

    fn add_object(
        &mut self,
        table: Table,
        (domain, name): (&str, &str),
        object: Option<&impl Serialize>,
    ) -> serde_json::Result<()> {
        match object {
            Some(object) => self.add(Statement::Put(table), domain, [name.to_owned(), json(object)?]),
            None => self.add(Statement::Delete(table), domain, [name.to_owned()]),
        }
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub(super) fn of(&self, wanted: Statement) -> impl Iterator<Item = &[String]> {
        self.rows.iter().filter(move |(statement, _)| *statement == wanted).map(|(_, row)| row.as_slice())
    }
}
