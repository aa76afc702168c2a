use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use prometheus_client::registry::Registry;
use takt_model::{InputError, Plan, Scenario};

use crate::domain::{self, ChangeError, Domain, Services};
use crate::metrics::Metrics;
use crate::store::{self, Store};
use crate::{Config, api};

const MOST_DOMAINS: usize = 10_000;
const LONGEST_NAME: usize = 64;

/// A running CNC. It stops when it and the routes from [`Self::api`] are dropped.
pub struct Cnc {
    domains: Arc<Domains>,
}

impl Cnc {
    /// Opens the store, and starts to bring the devices in line with it. No agent need be up.
    ///
    /// # Errors
    /// If a setting is wrong, or the store cannot be read.
    pub async fn start(config: Config) -> Result<Self, InputError> {
        config.agents.iter().try_for_each(|agent| check_name(&agent.domain))?;
        let mut addresses = std::collections::HashSet::new();
        if let Some(twice) = config.agents.iter().find(|agent| !addresses.insert(&agent.address)) {
            return Err(InputError::new(&twice.address, "this server is named twice"));
        }
        let store = Store::open(&config.data).await?;
        let unreadable =
            |cause: String| InputError::new(config.data.join(store::FILE).display().to_string(), cause);
        let mut names = store.domains().await.map_err(|error| unreadable(error.to_string()))?;
        names.extend(config.agents.iter().map(|agent| agent.domain.clone()));
        names.sort();
        names.dedup();
        let services =
            Arc::new(Services { store, options: config.planning.options(), metrics: Metrics::new() });
        let mut by_name = BTreeMap::new();
        for name in names {
            let agents = config.agents.iter().filter(|agent| agent.domain == name).cloned().collect();
            let damaged = |error: anyhow::Error| unreadable(format!("domain {name}: {error:#}"));
            let good = services.store.read_devices(&name).await.map_err(damaged)?;
            let domain = Domain::start(name.clone(), services.clone(), agents, good);
            domain.resume().await.map_err(damaged)?;
            by_name.insert(name, domain);
        }
        Ok(Self {
            domains: Arc::new(Domains {
                services,
                by_name: Mutex::new(by_name),
                leases: api::Leases::default(),
            }),
        })
    }

    /// The routes under `/v1/domains`.
    pub fn api(&self) -> takt_service::Api {
        api::routes(self.domains.clone())
    }

    pub fn register_metrics(&self, registry: &mut Registry) {
        self.domains.services.metrics.register(registry);
    }

    /// Stores the network and the streams of `scenario`. Unlike a PUT, it keeps the domain's other
    /// streams, as far as their nodes still exist.
    ///
    /// # Errors
    /// If the scenario is not sound, or cannot be stored.
    pub async fn merge_scenario(&self, domain: &str, mut scenario: Scenario) -> Result<Plan, InputError> {
        scenario.validate()?;
        let merge = move |planner: &mut Option<takt_planner::Planner>, options: &_| {
            let given: std::collections::HashSet<String> =
                scenario.streams.iter().map(|stream| stream.name.clone()).collect();
            for stream in planner
                .iter()
                .flat_map(|planner| planner.scenario().streams)
                .filter(|stream| !given.contains(&stream.name))
            {
                match stream.validate(&scenario.network) {
                    Ok(()) => scenario.streams.push(stream),
                    Err(error) => {
                        tracing::warn!(stream = stream.name, %error, "dropped, since it does not suit the new network")
                    }
                }
            }
            domain::set_scenario(planner, scenario, options)
        };
        let changed = async { self.domains.get_or_add(domain)?.change(merge).await }.await;
        changed
            .map(|changed| changed.snapshot.plan())
            .map_err(|error| InputError::new(format!("domain {domain}"), error.to_string()))
    }
}

pub(crate) struct Domains {
    services: Arc<Services>,
    by_name: Mutex<BTreeMap<String, Arc<Domain>>>,
    pub(crate) leases: api::Leases,
}

impl Domains {
    pub(crate) fn get(&self, name: &str) -> Result<Arc<Domain>, ChangeError> {
        self.all().get(name).cloned().ok_or(ChangeError::NoNetwork)
    }

    pub(crate) fn get_or_add(&self, name: &str) -> Result<Arc<Domain>, ChangeError> {
        check_name(name)?;
        let mut all = self.all();
        if all.len() >= MOST_DOMAINS && !all.contains_key(name) {
            return Err(ChangeError::TooManyDomains(MOST_DOMAINS));
        }
        let new = || Domain::start(name.to_owned(), self.services.clone(), Vec::new(), BTreeMap::new());
        Ok(all.entry(name.to_owned()).or_insert_with(new).clone())
    }

    /// Those that have a network.
    pub(crate) fn names(&self) -> Vec<String> {
        self.all()
            .iter()
            .filter(|(_, domain)| domain.snapshot().is_ok())
            .map(|(name, _)| name.clone())
            .collect()
    }

    fn all(&self) -> MutexGuard<'_, BTreeMap<String, Arc<Domain>>> {
        self.by_name.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn check_name(name: &str) -> Result<(), InputError> {
    let is_plain =
        name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) && !name.starts_with('.');
    if is_plain && (1..=LONGEST_NAME).contains(&name.len()) {
        return Ok(());
    }
    Err(InputError::new(
        "domain",
        format!("a name has 1 to {LONGEST_NAME} letters, digits, '-', '_' or '.', and no '.' first"),
    ))
}
