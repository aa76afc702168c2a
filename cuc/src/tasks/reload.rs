//! Follows the file of rules.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use takt_model::InputError;
use tokio::signal::unix::{SignalKind, signal};

use crate::flows::Rules;
use crate::shared::Shared;

const LOOK_EVERY: Duration = Duration::from_millis(500);

/// Changes with each write, and when another file takes the name.
pub(crate) type FileVersion = Option<(u64, u64, i64, i64)>;

pub(crate) fn version_of(path: &Path) -> FileVersion {
    let file = path.metadata().ok()?;
    Some((file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
}

/// Reads the rules again when their file changes from `known`, and on SIGHUP.
pub(crate) fn follow_rules(
    path: PathBuf,
    mut known: FileVersion,
    shared: Arc<Shared>,
) -> Result<impl Future<Output = ()>, InputError> {
    let mut hangups = signal(SignalKind::hangup())
        .map_err(|error| InputError::new("rules", format!("cannot wait for SIGHUP: {error}")))?;
    Ok(async move {
        let mut last_seen = known;
        loop {
            let is_asked = tokio::time::timeout(LOOK_EVERY, hangups.recv()).await.is_ok();
            let current = version_of(&path);
            // A file that is still being written could be sound, and yet lack rules.
            let is_at_rest = std::mem::replace(&mut last_seen, current) == current;
            if is_asked || is_at_rest && current != known {
                known = current;
                load(&path, &shared);
            }
        }
    })
}

fn load(path: &Path, shared: &Shared) {
    match Rules::read(path) {
        Ok(rules) => {
            let outcome = shared.change(|ledger| ledger.set_rules(rules, Instant::now()));
            outcome.unwrap_or_else(|fault| shared.metrics.count(None, &fault));
            tracing::info!(file = %path.display(), "the rules are read again");
        }
        Err(error) => tracing::warn!(%error, "the earlier rules stay in force"),
    }
}
