//! The agent's NETCONF server: connections, sessions and their limits.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::registry::Registry;
use takt_model::InputError;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;

use crate::mapping::configuration::{parse_document, read_document};
use crate::mapping::schema::Schema;
use crate::netconf::datastore::{Datastore, NO_SESSION, off_thread};
use crate::netconf::message::framing::FramingError;
use crate::netconf::message::hello::{self, Hello};
use crate::netconf::message::request::{self, Request, Source, Store};
use crate::netconf::ssh::{Acceptor, Transport, TransportError};
use crate::tree::{Element, Fault, Tag};
use crate::{Backend, PrivateKey, PublicKey};

const MOST_SESSIONS: usize = 16;
/// Sessions, and connections that have yet to log in.
const MOST_CONNECTIONS: usize = 64;
/// For the SSH login, and again for the `<hello>`.
const LOGIN_TIME: Duration = Duration::from_secs(10);
const SEND_TIME: Duration = Duration::from_secs(60);
/// It takes less time to read than to hand to another thread.
const SMALL_MESSAGE: usize = 32 << 10;
const PAUSE_AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);

/// Where an [`AgentServer`] listens, and whom it lets in.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ServerOptions {
    /// With port 0 the system chooses one, which [`AgentServer::address`] tells.
    pub listen: SocketAddr,
    /// The server proves itself with it, so clients need its public half.
    pub host_key: PrivateKey,
    /// Whoever holds one of these may log in, under any user name.
    pub authorized_keys: Vec<PublicKey>,
    /// A folder with the published IEEE and IETF modules, to validate against as well.
    pub yang_dir: Option<PathBuf>,
}

impl ServerOptions {
    /// Without the published modules: libyang then validates against Takt's own alone.
    pub fn new(listen: SocketAddr, host_key: PrivateKey, authorized_keys: Vec<PublicKey>) -> Self {
        Self { listen, host_key, authorized_keys, yang_dir: None }
    }
}

/// A NETCONF server in front of a [`Backend`]. It serves until it is dropped.
pub struct AgentServer<B> {
    address: SocketAddr,
    datastore: Arc<Datastore<B>>,
    task: AbortHandle,
}

impl<B: Backend> AgentServer<B> {
    /// Listens, with an empty running configuration.
    ///
    /// # Errors
    /// If it cannot listen, or cannot load the modules of [`ServerOptions::yang_dir`].
    pub async fn start(options: ServerOptions, backend: Arc<B>) -> Result<Self, InputError> {
        let datastore = Arc::new(Datastore::new(backend, Schema::load(options.yang_dir.as_deref())?));
        let unbound = |error| InputError::new(options.listen.to_string(), format!("cannot listen: {error}"));
        let listener = TcpListener::bind(options.listen).await.map_err(unbound)?;
        let address = listener.local_addr().map_err(unbound)?;
        let service = Service {
            acceptor: Acceptor::new(options.host_key, options.authorized_keys),
            datastore: datastore.clone(),
            sessions: Semaphore::new(MOST_SESSIONS),
        };
        let task = tokio::spawn(Arc::new(service).accept(listener)).abort_handle();
        Ok(Self { address, datastore, task })
    }

    /// Where it listens, with the port that it really has.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Makes a file of XML or RFC 7951 JSON the running configuration. An error changes nothing.
    pub async fn load(&self, file: &Path) -> Result<(), InputError> {
        let config = parse_document(&read_document(file)?).map_err(|error| error.in_file(file))?;
        let copy = Request::CopyConfig { target: Store::Running, source: Source::Config(config) };
        let outcome = self.datastore.execute(copy, NO_SESSION).await;
        outcome.map(drop).map_err(|fault| InputError::from(fault).in_file(file))
    }

    /// Forgets the running configuration, as a restart would. The back end is not told.
    pub async fn clear(&self) {
        self.datastore.clear().await;
    }

    /// Adds the server's counters of sessions, edits and refusals. The back end's are not among them.
    pub fn register_metrics(&self, registry: &mut Registry) {
        for (name, help, counter) in self.datastore.counters.described() {
            registry.register(name, help, counter.clone());
        }
    }
}

impl<B> Drop for AgentServer<B> {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Service<B> {
    acceptor: Acceptor,
    datastore: Arc<Datastore<B>>,
    sessions: Semaphore,
}

impl<B: Backend> Service<B> {
    async fn accept(self: Arc<Self>, listener: TcpListener) {
        let mut connections = JoinSet::new();
        let mut session = 0u32;
        loop {
            let accepted = listener.accept().await;
            while connections.try_join_next().is_some() {}
            match accepted {
                Ok((_, peer)) if connections.len() >= MOST_CONNECTIONS => {
                    self.reject(peer, "too many connections")
                }
                Ok((socket, peer)) => {
                    session = session.checked_add(1).unwrap_or(1);
                    connections.spawn(self.clone().connection(socket, peer, session));
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(PAUSE_AFTER_ACCEPT_ERROR).await;
                }
            }
        }
    }

    fn reject(&self, peer: SocketAddr, cause: &str) {
        self.datastore.counters.rejected_connections.inc();
        tracing::warn!(%peer, cause, "rejected a connection");
    }

    async fn connection(self: Arc<Self>, socket: TcpStream, peer: SocketAddr, session: u32) {
        let mut transport = match timeout(LOGIN_TIME, self.acceptor.accept(socket)).await {
            Ok(Ok(transport)) => transport,
            Ok(Err(error)) => return self.reject(peer, &format!("no login: {error}")),
            Err(_) => return self.reject(peer, "no login in time"),
        };
        let Ok(place) = self.sessions.try_acquire() else { return self.reject(peer, "too many sessions") };
        self.datastore.counters.sessions.inc();
        tracing::info!(%peer, session, "NETCONF session opened");
        let killed = self.datastore.open(session).await;
        match self.converse(&mut transport, session, killed).await {
            Ok(()) => tracing::info!(session, "NETCONF session closed"),
            Err(cause) => tracing::info!(session, %cause, "NETCONF session ended"),
        }
        self.datastore.close(session).await;
        drop(place);
        transport.close().await;
    }

    async fn converse(
        &self,
        transport: &mut Transport,
        session: u32,
        mut killed: oneshot::Receiver<()>,
    ) -> Result<(), TransportError> {
        send(transport, &hello::from_server(session)).await?;
        let message = timeout(LOGIN_TIME, self.receive(transport, session)).await??;
        let hello = Hello::parse(&message).and_then(|hello| match hello.session {
            Some(_) => Err(Fault::new(Tag::MalformedMessage, "a client's <hello> has no session-id")),
            None => Ok(hello),
        });
        match hello {
            Ok(hello) => transport.use_framing(hello.framing),
            Err(fault) => {
                return self.refuse_last(transport, &fault.message, Tag::MalformedMessage, session).await;
            }
        }
        loop {
            let message = tokio::select! {
                message = self.receive(transport, session) => message?,
                _ = &mut killed => return Ok(()),
            };
            let parsed = match message.len() {
                ..SMALL_MESSAGE => Ok(request::parse(&message)),
                _ => off_thread(move || request::parse(&message)).await,
            };
            let (reply, request) = parsed.unwrap_or_else(|fault| (Element::new("rpc-reply"), Err(fault)));
            let closing = matches!(request, Ok(Request::CloseSession));
            let outcome = async { self.datastore.execute(request?, session).await }.await;
            send(transport, &reply.with(outcome.unwrap_or_else(|fault| self.refusal(&fault, session))))
                .await?;
            if closing {
                return Ok(());
            }
        }
    }

    async fn receive(&self, transport: &mut Transport, session: u32) -> Result<Vec<u8>, TransportError> {
        let received = transport.receive().await;
        if let Err(TransportError::Framing(error)) = received {
            let tag = if error == FramingError::TooBig { Tag::TooBig } else { Tag::MalformedMessage };
            self.refuse_last(transport, &error.to_string(), tag, session).await?;
        }
        received
    }

    /// Tells the client why its session is about to end.
    async fn refuse_last(
        &self,
        transport: &mut Transport,
        cause: &str,
        tag: Tag,
        session: u32,
    ) -> Result<(), TransportError> {
        send(transport, &Element::new("rpc-reply").with(self.refusal(&Fault::new(tag, cause), session))).await
    }

    fn refusal(&self, fault: &Fault, session: u32) -> Element {
        let counters = &self.datastore.counters;
        let unreadable = matches!(fault.tag, Tag::MalformedMessage | Tag::MissingAttribute | Tag::TooBig);
        if unreadable { &counters.malformed } else { &counters.refused }.inc();
        tracing::warn!(session, cause = ?fault.to_string(), "refused a NETCONF message");
        fault.to_rpc_error()
    }
}

async fn send(transport: &mut Transport, message: &Element) -> Result<(), TransportError> {
    timeout(SEND_TIME, transport.send(&message.to_xml())).await?
}
