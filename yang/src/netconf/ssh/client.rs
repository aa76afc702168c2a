use std::sync::Arc;

use russh::client::{Config, Handler, connect_stream};
use russh::keys::{PrivateKeyWithHashAlg, PublicKeyOrCertificate};
use tokio::net::{TcpStream, ToSocketAddrs};

use super::transport::HangUp;
use super::{KEEPALIVE, PrivateKey, PublicKey, SUBSYSTEM, Transport, TransportError};

pub(crate) async fn connect(
    address: impl ToSocketAddrs,
    user: &str,
    key: &PrivateKey,
    host_keys: &[PublicKey],
) -> Result<Transport, TransportError> {
    let (socket, hang_up) = HangUp::prepare(TcpStream::connect(address).await?)?;
    let mut config = Config { keepalive_interval: KEEPALIVE, ..Config::default() };
    // A server with several host keys shows the kind that the client names first.
    let is_known = |algorithm: &_| host_keys.iter().any(|key| key.algorithms().contains(algorithm));
    config.preferred.key.to_mut().sort_by_key(|algorithm| !is_known(algorithm));
    let config = Arc::new(config);
    let mut connection = connect_stream(config, socket, KnownHosts(host_keys.to_vec())).await?;
    if !connection
        .authenticate_publickey(user, PrivateKeyWithHashAlg::new(key.0.clone(), None))
        .await?
        .success()
    {
        return Err(TransportError::Unauthorized(key.public_key().to_string()));
    }
    let channel = connection.channel_open_session().await?;
    channel.request_subsystem(true, SUBSYSTEM).await?;
    Ok(Transport::new(channel.into_stream(), connection, hang_up))
}

struct KnownHosts(Vec<PublicKey>);

impl Handler for KnownHosts {
    type Error = TransportError;

    async fn check_server_key(&mut self, offered: &PublicKeyOrCertificate) -> Result<bool, TransportError> {
        let PublicKeyOrCertificate::PublicKey { key, .. } = offered else { return Ok(false) };
        let key = PublicKey::of(key);
        if !self.0.contains(&key) {
            return Err(TransportError::UnknownHost(key.to_string()));
        }
        Ok(true)
    }
}
