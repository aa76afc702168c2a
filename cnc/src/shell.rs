use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{BoxFuture, LocalBoxFuture};
use prometheus_client::registry::Registry;
use takt_model::{InputError, Network, Plan, Scenario};
use takt_service::{Api, Role};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::domain::{self, ChangeError, Draft, Intent, Services};
use crate::domains::Domains;
use crate::metrics::Metrics;
use crate::peers::Peers;
use crate::store::Database;
use crate::{Config, api, page, restconf};

const RECONNECT_AFTER: Duration = Duration::from_millis(250);

/// A running CNC. It stops when it and the routes from [`Self::api`] are dropped.
pub struct Cnc {
    shell: Arc<Shell>,
    tasks: JoinSet<()>,
}

/// What outlasts a session with the database.
pub(crate) struct Shell {
    config: Config,
    database: Database,
    metrics: Arc<Metrics>,
    /// `None` on SQLite.
    pub(crate) peers: Option<Peers>,
    /// `None` while there is no session.
    domains: watch::Sender<Option<Arc<Domains>>>,
}

impl Cnc {
    /// Opens the store, and starts to bring the devices in line with it. No agent need be up.
    ///
    /// # Errors
    /// An [`InputError`] if a setting is wrong or the store is damaged, and another if the database is away.
    pub fn start(config: Config) -> LocalBoxFuture<'static, anyhow::Result<Self>> {
        Box::pin(async move {
            config.check()?;
            let shell = Arc::new(Shell {
                database: Database::open(&config.location).await?,
                peers: config.location.database.as_ref().map(|_| Peers::new(&config)).transpose()?,
                metrics: Arc::new(Metrics::new()),
                domains: watch::Sender::new(None),
                config,
            });
            let domains = shell.begin_session().await?;
            let adopted = domains.adopt_orphans().await;
            adopted.map_err(|error| InputError::new(shell.config.location.name(), format!("{error:#}")))?;
            let mut tasks = JoinSet::new();
            tasks.spawn(shell.clone().keep_up(domains));
            Ok(Self { shell, tasks })
        })
    }

    /// The routes under `/v1/domains` and `/restconf`, and the web page.
    pub fn api(&self) -> Api {
        let shell = self.shell.clone();
        Api::from(api::routes(&shell).merge(restconf::routes(&shell)).merge(page::routes()))
            .with_protocol(restconf::ROOT, Role::Request, restconf::render_error)
            .ready_when(move || shell.domains().map(drop).map_err(|error| error.to_string()))
    }

    pub fn register_metrics(&self, registry: &mut Registry) {
        self.shell.metrics.register(registry);
    }

    /// Closes the store. On PostgreSQL, the other CNCs take over its domains at once.
    pub async fn stop(mut self) {
        self.tasks.shutdown().await;
        if let Some(domains) = self.shell.domains.send_replace(None) {
            domains.services.store.end().await;
        }
        self.shell.database.close().await;
    }

    /// The stored network of a domain that this CNC owns.
    pub fn network(&self, domain: &str) -> Option<Network> {
        let snapshot = self.shell.domains().ok()?.get(domain).ok()?.snapshot().ok()?;
        Some(Network::clone(&snapshot.network))
    }

    /// Stores the network and the streams of `scenario`. Unlike a PUT, it keeps the domain's other
    /// streams, as far as their nodes still exist.
    ///
    /// # Errors
    /// If the scenario is not sound, or cannot be stored.
    pub fn merge_scenario<'a>(
        &'a self,
        domain: &'a str,
        scenario: Scenario,
    ) -> BoxFuture<'a, Result<Plan, InputError>> {
        Box::pin(async move {
            scenario.validate()?;
            let merge = move |draft: Draft| domain::merge_scenario(draft.planner, scenario, draft.options);
            let intent = Intent::of_takt("the scenario of the command line");
            let changed = async { self.shell.domains()?.change_or_add(domain, intent, merge).await }.await;
            changed
                .map(|changed| changed.snapshot.plan())
                .map_err(|error| InputError::new(format!("domain {domain}"), error.to_string()))
        })
    }
}

impl Shell {
    pub(crate) fn domains(&self) -> Result<Arc<Domains>, ChangeError> {
        let current = self.domains.borrow().clone().filter(|domains| !domains.services.store.is_lost());
        current.ok_or_else(|| ChangeError::Unavailable("the CNC has no session with its database".to_owned()))
    }

    async fn begin_session(&self) -> anyhow::Result<Arc<Domains>> {
        let store = self.database.begin_session(&self.config.url).await?;
        let services =
            Services { store, options: self.config.planning.options(), metrics: self.metrics.clone() };
        let domains = Arc::new(Domains::new(services, self.config.agents.clone()));
        self.domains.send_replace(Some(domains.clone()));
        Ok(domains)
    }

    /// A new session begins with no domain, since others may have changed them all meanwhile.
    async fn keep_up(self: Arc<Self>, mut domains: Arc<Domains>) {
        loop {
            tokio::select! {
                () = domains.services.store.lost() => {}
                () = domains.follow_members() => {}
            }
            self.domains.send_replace(None);
            self.metrics.admitted.clear();
            self.metrics.domains.set(0);
            drop(domains);
            domains = loop {
                tokio::time::sleep(RECONNECT_AFTER).await;
                match self.begin_session().await {
                    Ok(domains) => break domains,
                    Err(error) => tracing::debug!("the database is still away: {error:#}"),
                }
            };
            tracing::info!("the database is back");
        }
    }
}
