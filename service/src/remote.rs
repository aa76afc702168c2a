//! How a client reaches a Takt server.

use std::path::PathBuf;
use std::time::Duration;

use reqwest::header::{AUTHORIZATION, HeaderValue};
use reqwest::{Certificate, ClientBuilder, Url};
use takt_model::InputError;

use crate::{Secret, tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Well below the time after which the server closes an idle connection.
const KEEP_IDLE: Duration = Duration::from_secs(15);

/// The token that a client shows, and the certificates that it trusts. The default shows no token.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Credentials {
    /// A file with the token to show
    #[arg(long, value_name = "FILE")]
    pub token_file: Option<PathBuf>,
    /// The certificates to trust for HTTPS (PEM) [default: the system's]
    #[arg(long, value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// Serves if there is no `token_file`.
    #[arg(skip)]
    pub token: Option<Secret>,
}

/// `place` is the setting's name. The error does not quote a URL that may hold a password.
pub fn base_url(place: &str, text: &str) -> Result<Url, InputError> {
    if text.contains('@') {
        return Err(InputError::new(place, "a URL takes no user or password; use --token-file"));
    }
    let url = Url::parse(text).ok().filter(|url| ["http", "https"].contains(&url.scheme()) && url.has_host());
    url.ok_or_else(|| InputError::new(place, format!("{text:?} is not a URL such as http://127.0.0.1:8080")))
}

impl Credentials {
    /// A client for servers like `base`, which follows neither redirects nor proxies.
    pub fn client(&self, base: &Url) -> Result<ClientBuilder, InputError> {
        tls::use_ring();
        let mut client = reqwest::Client::builder()
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(KEEP_IDLE);
        // Reading the system's certificates takes time and memory.
        if self.ca.is_some() || base.scheme() == "http" {
            let trusted = self.ca.as_deref().map(tls::certificates).transpose()?.unwrap_or_default();
            client = client.tls_certs_only(trusted.iter().filter_map(|der| Certificate::from_der(der).ok()));
        }
        let (place, token) = match (&self.token_file, &self.token) {
            (Some(path), _) => (path.display().to_string(), tls::read_text(path)?),
            (None, Some(token)) => ("the token".to_owned(), token.expose().to_owned()),
            (None, None) => return Ok(client),
        };
        let word = Some(token.trim())
            .filter(|word| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic()));
        let header = word.and_then(|word| HeaderValue::try_from(format!("Bearer {word}")).ok());
        let mut header =
            header.ok_or_else(|| InputError::new(place, "expected one token, and nothing else"))?;
        header.set_sensitive(true);
        Ok(client.default_headers([(AUTHORIZATION, header)].into_iter().collect()))
    }
}
