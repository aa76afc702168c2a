use std::net::SocketAddr;
use std::path::PathBuf;

use takt_model::InputError;
use tokio_rustls::TlsAcceptor;

use crate::tls;
use crate::tokens::Tokens;

const DEFAULT_RATE: u32 = 5_000;

/// Who may use a listener, and how often. The default has neither TLS nor tokens, and so suits only loopback.
#[derive(Debug, Clone, clap::Args)]
#[command(about = None, long_about = None, next_help_heading = "HTTP")]
#[non_exhaustive]
pub struct HttpOptions {
    /// Serve HTTPS with this certificate chain (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's private key (PEM)
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// Admit only the tokens of this file, which `takt token create` writes
    #[arg(long, value_name = "FILE")]
    pub tokens: Option<PathBuf>,
    /// Listen off loopback although TLS or tokens are missing
    #[arg(long)]
    pub insecure: bool,
    /// The most requests in a second from one token, or else from one address
    #[arg(long, value_name = "N", default_value_t = DEFAULT_RATE, value_parser = clap::value_parser!(u32).range(1..))]
    pub max_rate: u32,
}

impl Default for HttpOptions {
    fn default() -> Self {
        Self { tls_cert: None, tls_key: None, tokens: None, insecure: false, max_rate: DEFAULT_RATE }
    }
}

impl HttpOptions {
    /// Whether a server could start at `address`, short of binding it.
    pub fn check(&self, address: SocketAddr) -> Result<(), InputError> {
        self.load(address).map(drop)
    }

    pub(crate) fn load(
        &self,
        address: SocketAddr,
    ) -> Result<(Option<TlsAcceptor>, Option<Tokens>), InputError> {
        let files = self.tls_cert.as_ref().zip(self.tls_key.as_ref());
        let tls = files.map(|(certificate, key)| tls::acceptor(certificate, key)).transpose()?;
        let tokens = self.tokens.clone().map(Tokens::open).transpose()?;
        let lacks =
            [tls.is_none().then_some("--tls-cert with --tls-key"), tokens.is_none().then_some("--tokens")];
        let lacks: Vec<_> = lacks.into_iter().flatten().collect();
        if lacks.is_empty() || self.insecure || address.ip().to_canonical().is_loopback() {
            return Ok((tls, tokens));
        }
        let cause = format!("off loopback, a listener needs {}, or else --insecure", lacks.join(" and "));
        Err(InputError::new(address.to_string(), cause))
    }
}
