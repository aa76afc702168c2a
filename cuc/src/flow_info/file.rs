//! FlowInfo.xml on disk.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use takt_model::InputError;

use crate::flows::Flow;
use crate::shared::Shared;
use crate::{files, limits};

/// Lets a burst of changes share one write.
const PAUSE: Duration = Duration::from_millis(200);

pub(crate) fn read(path: &Path) -> Result<Vec<Flow>, InputError> {
    let bytes = takt_model::read_bytes(path, limits::FLOW_INFO_BYTES)?;
    super::parse(&bytes).map_err(|error| error.in_file(path))
}

/// Writes the file at once, so that a wrong path stops the start. The future keeps it current.
pub(crate) fn mirror(path: PathBuf, shared: Arc<Shared>) -> Result<impl Future<Output = ()>, InputError> {
    let mut revision = shared.flows_revision.subscribe();
    write(&path, &shared).map_err(|error| fault(&path, &error))?;
    Ok(async move {
        let mut has_failed = false;
        while has_failed || revision.changed().await.is_ok() {
            let (file, shared) = (path.clone(), shared.clone());
            let Ok(outcome) = tokio::task::spawn_blocking(move || write(&file, &shared)).await else {
                return;
            };
            if let (Err(error), false) = (&outcome, has_failed) {
                tracing::warn!(file = %path.display(), %error, "cannot export the flows; trying on");
            }
            has_failed = outcome.is_err();
            tokio::time::sleep(PAUSE).await;
        }
    })
}

fn write(path: &Path, shared: &Shared) -> io::Result<()> {
    let reports = shared.ledger().flow_reports();
    files::replace(path, super::export(&reports).map_err(io::Error::other)?.as_bytes())
}

fn fault(path: &Path, error: &io::Error) -> InputError {
    InputError::new(path.display().to_string(), error.to_string())
}
