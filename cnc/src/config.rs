//! The CNC's settings.

use std::path::PathBuf;
use std::time::Duration;

use takt_model::InputError;
use takt_planner::{Engine, Options};

use crate::api::Peers;
use crate::domain::check_name;
use crate::rollout::AgentAccess;
use crate::store::Location;

const DEFAULT_SECONDS: &str = "20";

/// How a [`Cnc`](crate::Cnc) runs.
#[non_exhaustive]
pub struct Config {
    /// Where the store is.
    pub location: Location,
    /// The engine and the time limit for each change.
    pub planning: Planning,
    /// The servers in front of the devices. A domain that has none is only planned.
    pub agents: Vec<AgentAccess>,
    /// Where the other CNCs on a PostgreSQL database reach this one.
    pub url: String,
    /// The certificates by which it knows those, if not the system's.
    pub peer_ca: Option<PathBuf>,
}

impl Config {
    /// With SQLite in the folder `data`, and no agents, so that it only plans.
    pub fn new(data: PathBuf) -> Self {
        Self {
            location: Location { data, database: None },
            planning: Planning::default(),
            agents: Vec::new(),
            url: "http://127.0.0.1:8080".to_owned(),
            peer_ca: None,
        }
    }

    /// Finds what is wrong with the settings, without opening the store or reaching an agent.
    pub fn check(&self) -> Result<(), InputError> {
        self.agents.iter().try_for_each(|agent| check_name(&agent.domain))?;
        let mut addresses = std::collections::HashSet::new();
        if let Some(twice) = self.agents.iter().find(|agent| !addresses.insert(&agent.address)) {
            return Err(InputError::new(&twice.address, "this server is named twice"));
        }
        self.peers().map(drop)
    }

    /// `None` on SQLite, where there is no other CNC.
    pub(crate) fn peers(&self) -> Result<Option<Peers>, InputError> {
        self.location.postgres()?.map(|_| Peers::new(&self.url, self.peer_ca.clone())).transpose()
    }
}

/// How each change is planned. The default is the engine `auto`, with 20 seconds.
#[derive(Debug, Clone, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Planning {
    /// auto (the search, then Z3 for what it leaves), search or z3
    #[arg(long, default_value_t)]
    pub engine: Engine,
    /// How long the planner may work on one change
    #[arg(long, value_name = "SECONDS", default_value = DEFAULT_SECONDS, value_parser = takt_service::parse_seconds)]
    pub time_limit: Duration,
}

impl Default for Planning {
    fn default() -> Self {
        Self {
            engine: Engine::default(),
            time_limit: takt_service::parse_seconds(DEFAULT_SECONDS).unwrap_or_default(),
        }
    }
}

impl Planning {
    pub(crate) fn options(&self) -> Options {
        let mut options = Options::default();
        options.engine = self.engine;
        options.time_limit = self.time_limit;
        options
    }
}
