//! The arguments that name a scenario.

use std::path::{Path, PathBuf};

use takt_model::{InputError, Scenario, read_file};

use crate::stream_list::StreamList;
use crate::tsnkit;

#[derive(clap::Args)]
pub(crate) struct Source {
    /// The network and its streams (JSON or TOML), or tsnkit's stream file (.csv)
    #[arg(value_name = "SCENARIO")]
    pub(crate) path: PathBuf,
    /// tsnkit's network file [default: X_topo.csv beside X_task.csv]
    #[arg(long, value_name = "FILE")]
    topology: Option<PathBuf>,
    /// A spreadsheet's list of further streams (CSV)
    #[arg(long, value_name = "FILE")]
    streams: Option<PathBuf>,
}

impl Source {
    pub(crate) fn read(&self) -> Result<Scenario, InputError> {
        let mut scenario = self.read_alone()?;
        if let Some(list) = self.streams.as_deref().map(StreamList::read).transpose()? {
            let first = scenario.streams.len();
            scenario.streams.extend_from_slice(&list.streams);
            scenario.validate().map_err(|error| {
                list.locate(&error, "streams", first).unwrap_or(error.in_file(&self.path))
            })?;
        }
        Ok(scenario)
    }

    fn read_alone(&self) -> Result<Scenario, InputError> {
        if !self.is_tsnkit() {
            return read_file(&self.path);
        }
        let topology = self.topology().ok_or_else(|| {
            InputError::new(
                self.path.display().to_string(),
                "a CSV scenario is tsnkit's stream file, X_task.csv; name its network file with --topology. A list of streams goes with --streams",
            )
        })?;
        tsnkit::read(&self.path, &topology)
    }

    /// Whether writing to `path` would destroy an input.
    pub(crate) fn includes(&self, path: &Path) -> bool {
        let inputs = [Some(self.path.clone()), self.topology(), self.streams.clone()];
        let mut inputs = inputs.into_iter().filter_map(|input| input?.canonicalize().ok());
        path.canonicalize().is_ok_and(|path| inputs.any(|input| input == path))
    }

    pub(crate) fn is_tsnkit(&self) -> bool {
        self.topology.is_some() || self.path.extension().is_some_and(|end| end.eq_ignore_ascii_case("csv"))
    }

    /// The `X_` of `X_task.csv`.
    pub(crate) fn prefix(&self) -> Option<&str> {
        self.path.file_name()?.to_str()?.strip_suffix("task.csv")
    }

    fn topology(&self) -> Option<PathBuf> {
        let sibling = || Some(self.path.with_file_name(format!("{}topo.csv", self.prefix()?)));
        self.topology.clone().or_else(sibling)
    }
}

/// For a command that does not plan the scenario, which would validate it.
pub(crate) fn read_sound(path: &Path) -> Result<Scenario, InputError> {
    let scenario: Scenario = read_file(path)?;
    scenario.validate().map_err(|error| error.in_file(path))?;
    Ok(scenario)
}
