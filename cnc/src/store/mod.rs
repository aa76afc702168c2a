//! The durable state, in SQLite.

mod devices;
mod read;
mod write;

use std::fs::{File, TryLockError};
use std::path::Path;

use sqlx::SqlitePool;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use takt_model::InputError;

pub(crate) use self::devices::{Committed, LastGood};

pub(crate) const FILE: &str = "takt.sqlite";

pub(crate) struct Store {
    pool: SqlitePool,
    /// Two CNCs on one store would each plan without the other's streams.
    _lock: File,
}

impl Store {
    pub(crate) async fn open(folder: &Path) -> Result<Self, InputError> {
        let lock = lock(folder).map_err(|cause| InputError::new(folder.display().to_string(), cause))?;
        let file = folder.join(FILE);
        let fault = |cause: String| {
            InputError::new(file.display().to_string(), format!("cannot open the store: {cause}"))
        };
        let options = SqliteConnectOptions::new()
            .filename(&file)
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full);
        let pool = SqlitePoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
        let pool = pool.connect_with(options).await.map_err(|error| fault(error.to_string()))?;
        match sqlx::migrate!("../migrations/sqlite").run(&pool).await {
            Ok(()) => Ok(Self { pool, _lock: lock }),
            Err(sqlx::migrate::MigrateError::VersionMissing(version)) => {
                Err(fault(format!("a newer Takt has written it (schema {version})")))
            }
            Err(error) => Err(fault(error.to_string())),
        }
    }
}

fn lock(folder: &Path) -> Result<File, String> {
    let file = std::fs::create_dir_all(folder).and_then(|()| File::create(folder.join("lock")));
    let file = file.map_err(|error| format!("cannot use the folder: {error}"))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err("another Takt process is using this folder".to_owned()),
        Err(TryLockError::Error(error)) => Err(format!("cannot lock the folder: {error}")),
    }
}
