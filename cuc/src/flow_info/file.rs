//! FlowInfo.xml on disk.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use takt_model::InputError;

use crate::flows::Flow;
use crate::shared::Shared;
use crate::{files, limits};

pub(crate) fn read(path: &Path) -> Result<Vec<Flow>, InputError> {
    let bytes = takt_model::read_bytes(path, limits::FLOW_INFO_BYTES)?;
    super::parse(&bytes).map_err(|error| error.in_file(path))
}

/// Writes the file at once, so that a wrong path stops the start. The future keeps it current.
pub(crate) fn mirror(path: PathBuf, shared: Arc<Shared>) -> Result<impl Future<Output = ()>, InputError> {
    let revision = shared.flows_revision.subscribe();
    write(&path, &shared).map_err(|error| files::fault(&path, &error))?;
    let file = path.clone();
    Ok(files::keep_current(path, revision, move || write(&file, &shared)))
}

fn write(path: &Path, shared: &Shared) -> io::Result<()> {
    let reports = shared.ledger().flow_reports();
    files::replace(path, super::export(&reports).map_err(io::Error::other)?.as_bytes())
}
