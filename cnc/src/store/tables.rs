//! The tables of the state, and the statements that write them in bulk.

use super::schema::Schema;

/// Columns whose type is `BIGINT`. All others are text.
const NUMBERS: [&str; 4] = ["revision", "position", "created_ms", "derivation"];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Table {
    Domains,
    Streams,
    Reservations,
    Devices,
    Revisions,
}

impl Table {
    /// The others refer to the first.
    pub(super) const ALL: [Self; 5] =
        [Self::Domains, Self::Streams, Self::Reservations, Self::Devices, Self::Revisions];

    /// `schema` is [`Schema::OLDEST_COPIED`] or later.
    pub(super) fn layout(self, schema: Schema) -> Layout {
        let (name, key, rest): (_, &[_], &[_]) = match self {
            Self::Domains if schema < Schema::WITH_DERIVATIONS => {
                ("domains", &["name"], &["revision", "network", "created_ms"])
            }
            Self::Domains => ("domains", &["name"], &["revision", "network", "created_ms", "derivation"]),
            Self::Streams => ("streams", &["domain", "name"], &["position", "request", "entry"]),
            Self::Reservations => ("reservations", &["domain", "first_stream"], &["reservation"]),
            Self::Devices => ("devices", &["domain", "name"], &["server", "tables"]),
            Self::Revisions => ("revisions", &["domain", "revision"], &["summary", "undo"]),
        };
        Layout { name, key, rest }
    }
}

/// A table's name and columns.
pub(super) struct Layout {
    pub(super) name: &'static str,
    pub(super) key: &'static [&'static str],
    pub(super) rest: &'static [&'static str],
}

/// Each reads its rows as [`Connection::run_with`](super::sql::Connection::run_with) gives them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Statement {
    /// Takes all columns, the key first.
    Put(Table),
    /// Takes the key.
    Delete(Table),
    /// Takes a domain and its revision, and spares sending the network again.
    Advance,
}

impl Statement {
    pub(super) fn in_order() -> Vec<Self> {
        Table::ALL
            .into_iter()
            .flat_map(|table| [Self::Delete(table), Self::Put(table)])
            .chain([Self::Advance])
            .collect()
    }

    /// The table, and the part of a `row` that says which of its rows is written.
    pub(super) fn target(self, row: &[String]) -> (Table, &[String]) {
        let table = match self {
            Self::Put(table) | Self::Delete(table) => table,
            Self::Advance => Table::Domains,
        };
        (table, &row[..table.layout(Schema::LATEST).key.len()])
    }

    pub(super) fn sql(self, schema: Schema) -> String {
        let given = |columns: &[&str]| {
            let value = |(place, column)| match NUMBERS.contains(column) {
                true => format!("CAST(c{place} AS BIGINT)"),
                false => format!("c{place}"),
            };
            format!(
                "SELECT {} FROM given",
                columns.iter().enumerate().map(value).collect::<Vec<_>>().join(", ")
            )
        };
        match self {
            Self::Put(table) => {
                let Layout { name, key, rest } = table.layout(schema);
                let update = |column| format!("{column} = excluded.{column}");
                let all = [key, rest].concat();
                let updates = rest.iter().map(update).collect::<Vec<_>>().join(", ");
                // Without a WHERE, SQLite would take ON for part of a join.
                let columns = all.join(", ");
                let values = given(&all);
                let key = key.join(", ");
                format!(
                    "INSERT INTO {name} ({columns}) {values} WHERE true ON CONFLICT ({key}) DO UPDATE SET {updates}"
                )
            }
            Self::Delete(table) => {
                let Layout { name, key, .. } = table.layout(schema);
                format!("DELETE FROM {name} WHERE ({}) IN ({})", key.join(", "), given(key))
            }
            Self::Advance => {
                "UPDATE domains SET revision = CAST(c1 AS BIGINT) FROM given WHERE name = c0".to_owned()
            }
        }
    }
}
