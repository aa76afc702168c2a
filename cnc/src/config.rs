use std::path::PathBuf;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use takt_model::{InputError, Network};
use takt_planner::{Engine, Options};
use takt_yang::{PrivateKey, PublicKey};

use crate::Location;
use crate::domains::check_name;
use crate::peers::Peers;

const DEFAULT_SECONDS: &str = "20";

/// How a [`Cnc`](crate::Cnc) runs.
#[non_exhaustive]
pub struct Config {
    pub location: Location,
    pub planning: Planning,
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

    /// What can be found wrong without the store.
    pub fn check(&self) -> Result<(), InputError> {
        self.agents.iter().try_for_each(|agent| check_name(&agent.domain))?;
        let mut addresses = std::collections::HashSet::new();
        if let Some(twice) = self.agents.iter().find(|agent| !addresses.insert(&agent.address)) {
            return Err(InputError::new(&twice.address, "this server is named twice"));
        }
        self.location.postgres()?.map_or(Ok(()), |_| Peers::new(self).map(drop))
    }
}

// How each change is planned. A doc comment here would become the help of the command.
#[derive(Debug, Clone, clap::Args)]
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
        (options.engine, options.time_limit) = (self.engine, self.time_limit);
        options
    }
}

type Preparation = Pin<Box<dyn Future<Output = Result<(), InputError>> + Send>>;

/// How to reach one agent, which says itself which devices it serves, or one vendor's device.
#[derive(Clone)]
pub struct AgentAccess {
    pub(crate) domain: String,
    pub(crate) address: String,
    pub(crate) user: String,
    /// The node, if the server is another vendor's.
    pub(crate) device: Option<String>,
    pub(crate) key: PrivateKey,
    pub(crate) host_keys: Vec<PublicKey>,
    pub(crate) prepare: Option<Arc<dyn Fn(Network) -> Preparation + Send + Sync>>,
}

impl AgentAccess {
    /// The CNC logs in at `address`, a `HOST:PORT`, with `key`, if the agent shows one of `host_keys`.
    pub fn new(domain: String, address: String, key: PrivateKey, host_keys: Vec<PublicKey>) -> Self {
        Self { domain, address, user: "takt".to_owned(), device: None, key, host_keys, prepare: None }
    }

    /// The server is not an agent, but the NETCONF server of the bridge `node` itself.
    #[must_use]
    pub fn of_device(self, node: String, user: Option<String>) -> Self {
        Self { device: Some(node), user: user.unwrap_or(self.user), ..self }
    }

    /// Awaits `prepare` before the agent is configured for a new network. An emulation builds its
    /// switches there.
    #[must_use]
    pub fn on_network<F>(self, prepare: impl Fn(Network) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<(), InputError>> + Send + 'static,
    {
        Self { prepare: Some(Arc::new(move |network| Box::pin(prepare(network)))), ..self }
    }
}
