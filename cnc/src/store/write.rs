//! The rows that turn one snapshot into the next.

use std::collections::HashSet;

use serde::Serialize;
use takt_model::Reservation;

use super::tables::{Statement, Table};
use crate::snapshot::{KEPT_REVISIONS, Revision, Snapshot, StreamRow, Undo, differences};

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
        match old.revision > 0 && old.has_network(&new.network) && old.derivation == new.derivation {
            true => rows.add(Statement::Advance, domain, [number.clone()]),
            false => rows.add(
                Statement::Put(Table::Domains),
                domain,
                [
                    number.clone(),
                    json(&*new.network)?,
                    new.created_ms.to_string(),
                    new.derivation.0.to_string(),
                ],
            ),
        }
        for (name, before, after) in differences(&old.streams, &new.streams) {
            match after.map(|row| &**row) {
                Some(StreamRow { position, planned }) => {
                    let request = json(&planned.stream)?;
                    let entry = json(&planned.entry)?;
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
                match after {
                    Some(after) => {
                        rows.add(Statement::Put(Table::Reservations), domain, [name.clone(), json(after)?])
                    }
                    None => rows.add(Statement::Delete(Table::Reservations), domain, [name.clone()]),
                }
            }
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

    pub(super) fn count(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// What is left of `group` once later rows have replaced earlier ones. Statements run table by table,
    /// and PostgreSQL refuses one that writes a row twice.
    pub(super) fn net_of<'a>(group: &[&'a Self]) -> Vec<(Statement, &'a [String])> {
        let mut written = HashSet::new();
        let latest_first = group.iter().flat_map(|rows| &rows.rows).rev();
        let net = latest_first.filter(|(statement, row)| {
            let target = statement.target(row);
            let is_partial = *statement == Statement::Advance;
            !written.contains(&(target, false)) && written.insert((target, is_partial))
        });
        net.map(|(statement, row)| (*statement, row.as_slice())).collect()
    }
}
