//! The versions of the tables, and the migrations that lead from one to the next.

use sqlx::SqlSafeStr;
use sqlx::migrate::{Migration, MigrationType, Migrator};

use super::sql::Connection;

const MIGRATIONS: [(&str, &str); 5] = [
    ("domains", include_str!("../../../migrations/0001_domains.sql")),
    ("devices", include_str!("../../../migrations/0002_devices.sql")),
    ("revisions", include_str!("../../../migrations/0003_revisions.sql")),
    ("derived gate lists", include_str!("../../../migrations/0004_derived_gate_lists.sql")),
    ("derivations", include_str!("../../../migrations/0005_derivations.sql")),
];

/// The number of the last migration that a store has had.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Schema(pub(super) i64);

impl Schema {
    /// A backup copies a store of this schema, or of a later one, as it is.
    pub(super) const OLDEST_COPIED: Self = Self(4);
    pub(super) const WITH_DERIVATIONS: Self = Self(5);
    pub(super) const LATEST: Self = Self(MIGRATIONS.len() as i64);

    pub(super) async fn of(store: &mut Connection) -> sqlx::Result<Self> {
        let last = store.fetch("SELECT max(version) FROM _sqlx_migrations", &[], &[]).await?.pop();
        last.map(|(version,)| Self(version)).ok_or(sqlx::Error::RowNotFound)
    }
}

pub(super) fn migrator() -> Migrator {
    let migration = |((name, sql), version): ((&'static str, &'static str), i64)| {
        Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
    };
    Migrator::with_migrations(MIGRATIONS.into_iter().zip(1..).map(migration).collect())
}
