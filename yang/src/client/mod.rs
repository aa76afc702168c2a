//! The CNC's end of a NETCONF session with an agent.

use std::time::Duration;

use tokio::net::ToSocketAddrs;
use tokio::time::timeout;

use crate::fault::Fault;
use crate::netconf::framing::LONGEST_MESSAGE;
use crate::netconf::hello::{self, Hello};
use crate::netconf::parse_message;
use crate::node::Node;
use crate::ssh::{self, Transport, TransportError};
use crate::xml::Element;
use crate::{AgentState, Configuration, PrivateKey, PublicKey, ReadBack, state};

const CONNECT_TIME: Duration = Duration::from_secs(10);
const STATE_TIME: Duration = Duration::from_secs(10);
/// For calls that carry whole configurations, which a small board takes a while to validate.
const TABLES_TIME: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The request changed nothing, and the client can still be used.
    #[error("the agent refused: {message}{}", path.as_ref().map(|path| format!(" (at {path})")).unwrap_or_default())]
    #[non_exhaustive]
    Refused { tag: String, path: Option<String>, message: String },
    /// There is no session, or no longer: connect again.
    #[error("{0}")]
    Connection(String),
}

impl From<TransportError> for ClientError {
    fn from(error: TransportError) -> Self {
        Self::Connection(error.to_string())
    }
}

impl From<Fault> for ClientError {
    fn from(fault: Fault) -> Self {
        Self::Connection(format!("the agent's answer is malformed: {fault}"))
    }
}

/// One session, which stays open until the client is dropped. A call that is cancelled ends it.
pub struct AgentClient {
    /// Taken for the length of a call, so that half a message is never followed by another.
    transport: Option<Transport>,
    session: u32,
    message_id: u64,
}

impl AgentClient {
    /// Logs in with `key`, if the agent's host key is one of `host_keys`.
    pub async fn connect(
        address: impl ToSocketAddrs,
        user: &str,
        key: &PrivateKey,
        host_keys: &[PublicKey],
    ) -> Result<Self, ClientError> {
        let (mut transport, message) = within(CONNECT_TIME, async {
            let mut transport = ssh::connect(address, user, key, host_keys).await?;
            transport.send(&hello::from_client().to_xml()).await?;
            let message = transport.receive().await?;
            Ok((transport, message))
        })
        .await?;
        let hello = Hello::parse(&message)?;
        let session =
            hello.session.ok_or_else(|| ClientError::Connection("the agent sent no session-id".into()))?;
        transport.use_framing(hello.framing);
        Ok(Self { transport: Some(transport), session, message_id: 0 })
    }

    /// The devices that the agent serves, and whether it needs the configuration again. Cheap enough to poll.
    pub async fn state(&mut self) -> Result<AgentState, ClientError> {
        let data = self.get("agent-state", STATE_TIME).await?;
        Ok(state::read_state(Node::root(&data).need("agent-state")?, self.session)?)
    }

    /// Replaces the agent's configuration. Returns once each switch has answered or is given up on.
    pub async fn apply(&mut self, configuration: &Configuration) -> Result<AgentState, ClientError> {
        let edit = Element::new("edit-config")
            .with(Element::new("target").with(Element::new("running")))
            .with_leaf("default-operation", "replace")
            .with(Element::new("config").with_all(configuration.to_nodes()));
        Node::root(&self.call(edit, TABLES_TIME).await?).need("ok")?;
        self.state().await
    }

    /// Has the agent ask every switch for the tables that it runs.
    pub async fn read_back(&mut self) -> Result<Vec<ReadBack>, ClientError> {
        let data = self.get("device-tables", TABLES_TIME).await?;
        Ok(Node::root(&data).optional("device-tables", state::read_tables)?.unwrap_or_default())
    }

    async fn get(&mut self, node: &'static str, limit: Duration) -> Result<Element, ClientError> {
        let filter = Element::new("filter").with_attribute("type", "subtree").with(Element::new(node));
        let reply = self.call(Element::new("get").with(filter), limit).await?;
        Ok(reply.children.into_iter().find(|child| child.name == "data").unwrap_or_default())
    }

    async fn call(&mut self, operation: Element, limit: Duration) -> Result<Element, ClientError> {
        self.message_id += 1;
        let id = self.message_id.to_string();
        let request = Element::new("rpc").with_attribute("message-id", &id).with(operation).to_xml();
        if request.len() > LONGEST_MESSAGE {
            let message =
                format!("{} bytes of XML exceed its limit of {} MiB", request.len(), LONGEST_MESSAGE >> 20);
            return Err(ClientError::Refused { tag: "too-big".into(), path: None, message });
        }
        let mut transport = self.transport.take().ok_or(TransportError::Closed)?;
        let message = within(limit, async {
            transport.send(&request).await?;
            transport.receive().await
        })
        .await?;
        let reply = parse_message(&message, "rpc-reply")?;
        // The answer to a message that could not be read has no id.
        if reply.attribute("message-id").is_some_and(|answered| answered != id) {
            return Err(ClientError::Connection("the agent answered another request".into()));
        }
        self.transport = Some(transport);
        let Some(error) = reply.child("rpc-error") else { return Ok(reply) };
        let field = |name| error.child_text(name).map(str::to_owned);
        let (tag, message) =
            (field("error-tag").unwrap_or_default(), field("error-message").unwrap_or_default());
        Err(ClientError::Refused { tag, path: field("error-path"), message })
    }
}

async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, TransportError>>,
) -> Result<T, TransportError> {
    timeout(limit, work).await?
}
