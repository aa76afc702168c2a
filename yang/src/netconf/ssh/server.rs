use std::sync::Arc;
use std::time::Duration;

use russh::server::{Auth, ChannelOpenHandle, Config, Handler, Msg, Session, VerifiedPublicKey, run_stream};
use russh::{Channel, ChannelId, MethodKind, MethodSet};
use tokio::net::TcpStream;
use tokio::sync::oneshot;

use super::transport::HangUp;
use super::{KEEPALIVE, PrivateKey, PublicKey, SUBSYSTEM, Transport, TransportError};

/// Keys cannot be guessed, so a long pause would only slow down a client that offers several.
const PAUSE_AFTER_REJECTION: Duration = Duration::from_millis(50);

pub(crate) struct Acceptor {
    config: Arc<Config>,
    authorized: Arc<[PublicKey]>,
}

impl Acceptor {
    pub(crate) fn new(host_key: PrivateKey, authorized: Vec<PublicKey>) -> Self {
        let config = Config {
            keys: vec![Arc::unwrap_or_clone(host_key.0)],
            methods: MethodSet::from([MethodKind::PublicKey].as_slice()),
            auth_rejection_time: PAUSE_AFTER_REJECTION,
            inactivity_timeout: None,
            keepalive_interval: KEEPALIVE,
            ..Config::default()
        };
        Self { config: Arc::new(config), authorized: authorized.into() }
    }

    /// Completes when an authorized client has asked for the subsystem.
    pub(crate) async fn accept(&self, socket: TcpStream) -> Result<Transport, TransportError> {
        let (socket, hang_up) = HangUp::prepare(socket)?;
        let (ready, channel) = oneshot::channel();
        let login = Login { authorized: self.authorized.clone(), opened: None, ready: Some(ready) };
        let connection = run_stream(self.config.clone(), socket, login).await?;
        match channel.await {
            Ok(channel) => Ok(Transport::new(channel.into_stream(), connection, hang_up)),
            Err(_) => Err(connection.await.err().map_or(TransportError::Closed, TransportError::from)),
        }
    }
}

/// Allows one channel on a connection, and nothing but NETCONF on it.
struct Login {
    authorized: Arc<[PublicKey]>,
    opened: Option<Channel<Msg>>,
    ready: Option<oneshot::Sender<Channel<Msg>>>,
}

impl Handler for Login {
    type Error = russh::Error;

    async fn auth_publickey(&mut self, user: &str, key: VerifiedPublicKey<'_>) -> Result<Auth, Self::Error> {
        let key = PublicKey::of(key.public_key);
        if !self.authorized.contains(&key) {
            tracing::warn!(user, %key, "the key is not authorized");
            return Ok(Auth::reject());
        }
        Ok(Auth::Accept)
    }

    async fn channel_open_session(
        &mut self,
        channel: Channel<Msg>,
        reply: ChannelOpenHandle,
        _: &mut Session,
    ) -> Result<(), Self::Error> {
        if self.opened.is_none() && self.ready.is_some() {
            self.opened = Some(channel);
            reply.accept().await;
        }
        Ok(())
    }

    async fn subsystem_request(
        &mut self,
        id: ChannelId,
        name: &str,
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        if let Some(channel) = self.opened.take_if(|channel| channel.id() == id && name == SUBSYSTEM)
            && let Some(ready) = self.ready.take()
        {
            session.channel_success(id)?;
            return ready.send(channel).map_err(|_| russh::Error::Disconnect);
        }
        session.channel_failure(id)
    }

    async fn shell_request(&mut self, id: ChannelId, session: &mut Session) -> Result<(), Self::Error> {
        session.channel_failure(id)
    }

    async fn exec_request(
        &mut self,
        id: ChannelId,
        _: &[u8],
        session: &mut Session,
    ) -> Result<(), Self::Error> {
        session.channel_failure(id)
    }
}
