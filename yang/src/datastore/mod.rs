//! The running configuration, and what each operation does with it.

use std::sync::Arc;

use prometheus_client::metrics::counter::Counter;
use tokio::sync::Mutex;

use crate::fault::{Fault, Tag};
use crate::netconf::edit::{self, Operation};
use crate::netconf::filter::Filter;
use crate::netconf::request::Request;
use crate::node::Node;
use crate::schema::Schema;
use crate::state::{self, LastEdit};
use crate::xml::{Element, MOST_ELEMENTS};
use crate::{Backend, Configuration};

#[derive(Default)]
pub(crate) struct Counters {
    pub sessions: Counter,
    pub rejected_connections: Counter,
    pub malformed: Counter,
    pub edits: Counter,
    pub refused: Counter,
}

impl Counters {
    pub(crate) fn described(&self) -> [(&'static str, &'static str, &Counter); 5] {
        [
            ("netconf_sessions", "NETCONF sessions opened", &self.sessions),
            (
                "netconf_rejected_connections",
                "Connections that did not become a session",
                &self.rejected_connections,
            ),
            ("netconf_malformed_messages", "NETCONF messages that could not be read", &self.malformed),
            ("netconf_edits", "Edits accepted", &self.edits),
            ("netconf_refused_requests", "Well-formed requests answered with an error", &self.refused),
        ]
    }
}

#[derive(Default)]
struct Running {
    tree: Arc<Element>,
    last_edit: Option<LastEdit>,
}

pub(crate) struct Datastore<B> {
    pub counters: Counters,
    backend: Arc<B>,
    schema: Arc<Schema>,
    /// Held while the back end works, so that it sees one operation at a time.
    running: Mutex<Running>,
}

impl<B: Backend> Datastore<B> {
    pub(crate) fn new(backend: Arc<B>, schema: Schema) -> Self {
        Self { counters: Counters::default(), backend, schema: Arc::new(schema), running: Mutex::default() }
    }

    pub(crate) async fn clear(&self) {
        *self.running.lock().await = Running::default();
    }

    /// Returns the content of the `<rpc-reply>`.
    pub(crate) async fn execute(&self, request: Request, session: u32) -> Result<Element, Fault> {
        match request {
            Request::Get(filter) => Ok(self.get(&filter).await),
            Request::GetConfig(filter) => {
                Ok(Element::new("data")
                    .with_all(filter.select(self.running.lock().await.tree.children.iter())))
            }
            Request::EditConfig { default, config } => {
                self.edit(config, default, session).await.map(|()| Element::new("ok"))
            }
            Request::CloseSession => Ok(Element::new("ok")),
        }
    }

    async fn get(&self, filter: &Filter) -> Element {
        let running = self.running.lock().await;
        let tables = match filter.wants("device-tables") {
            true => Some(state::write_tables(self.backend.read_back().await)),
            false => None,
        };
        let mut counters = self.backend.counters();
        counters.extend(self.counters.described().map(|(name, _, counter)| (name, counter.get())));
        let state = state::write_state(&self.backend.devices(), running.last_edit, &counters);
        Element::new("data")
            .with_all(filter.select(running.tree.children.iter().chain([&state]).chain(&tables)))
    }

    async fn edit(&self, config: Element, default: Operation, session: u32) -> Result<(), Fault> {
        let mut running = self.running.lock().await;
        let (before, schema) = (running.tree.clone(), self.schema.clone());
        let (tree, configuration) = off_thread(move || {
            let tree = edit::apply(&before, config, default)?;
            if tree.count() > MOST_ELEMENTS {
                return Err(Fault::new(
                    Tag::TooBig,
                    format!("the result has more than {MOST_ELEMENTS} elements"),
                ));
            }
            let configuration = Configuration::from_tree(Node::root(&tree))?;
            schema.validate(&tree)?;
            Ok((tree, configuration))
        })
        .await??;
        let switch_time = self.backend.apply(&configuration).await?;
        *running = Running { tree: Arc::new(tree), last_edit: Some(LastEdit { session, switch_time }) };
        self.counters.edits.inc();
        Ok(())
    }
}

/// A car's configuration is megabytes of XML; the timers of the back end must not wait for it.
pub(crate) async fn off_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Fault> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| Fault::new(Tag::OperationFailed, error.to_string()))
}
