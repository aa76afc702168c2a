//! The files that the CUC writes.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use takt_model::InputError;
use tokio::sync::watch;

/// Lets a burst of changes share one write.
const PAUSE: Duration = Duration::from_millis(200);

/// Through a file beside it, so that no reader sees half a document.
pub(crate) fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    if path.symlink_metadata().is_ok_and(|old| !old.is_file()) {
        return Err(io::Error::other("not a regular file"));
    }
    let draft = path.with_added_extension("tmp");
    std::fs::write(&draft, content)?;
    std::fs::rename(draft, path)
}

/// Calls `write` after each change of `revision`, and again until it succeeds.
pub(crate) async fn keep_current(
    path: PathBuf,
    mut revision: watch::Receiver<u64>,
    write: impl Fn() -> io::Result<()> + Clone + Send + 'static,
) {
    let mut has_failed = false;
    while has_failed || revision.changed().await.is_ok() {
        let Ok(outcome) = tokio::task::spawn_blocking(write.clone()).await else { return };
        if let (Err(error), false) = (&outcome, has_failed) {
            tracing::warn!(file = %path.display(), %error, "cannot write the file; trying on");
        }
        has_failed = outcome.is_err();
        tokio::time::sleep(PAUSE).await;
    }
}

pub(crate) fn fault(path: &Path, error: &io::Error) -> InputError {
    InputError::new(path.display().to_string(), error.to_string())
}
