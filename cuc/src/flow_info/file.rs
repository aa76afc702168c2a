//! FlowInfo.xml on disk.

use std::io;
use std::path::Path;

use takt_model::InputError;

use crate::flows::Flow;
use crate::ledger::FlowReport;
use crate::{files, limits};

pub(crate) fn read(path: &Path) -> Result<Vec<Flow>, InputError> {
    let bytes = takt_model::read_bytes(path, limits::FLOW_INFO_BYTES)?;
    super::parse(&bytes).map_err(|error| error.in_file(path))
}

pub(crate) fn write(path: &Path, reports: &[FlowReport]) -> io::Result<()> {
    files::replace(path, super::export(reports).map_err(io::Error::other)?.as_bytes())
}
