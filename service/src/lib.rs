//! What the daemons share: settings, logs, a clean stop, and an HTTP server with its guards.
//!
//! A daemon's `main` reads its flags with [`parse_settings`], which also looks in the environment and in a
//! TOML file. It hands its work to [`run_daemon`], which sets up the log, waits for signals, and gives the
//! exit code.
//!
//! That work binds a [`Server`] with its [`HttpOptions`], and serves an [`Api`]. A guard checks the origin,
//! token, rate, role and size of each request before its route sees it. The [`Role`] that a route needs comes
//! from its OpenAPI description, the [`Caller`] from a [`TokenFile`], and every refusal is a [`Problem`].
//! The server adds `/healthz`, `/readyz`, `/metrics` and `/openapi.json`.
//!
//! [`Credentials`] make the client for the other end.
//!
//! # Example
//!
//! A server that admits one token, which may only read.
//!
//! ```
//! use axum::routing::get;
//! use takt_service::{Api, Caller, Credentials, HttpOptions, Role, Server, TokenFile, base_url};
//! use utoipa_axum::router::OpenApiRouter;
//!
//! # #[tokio::main]
//! # async fn main() -> anyhow::Result<()> {
//! let folder = tempfile::tempdir()?;
//! let file = folder.path().join("tokens");
//! let token = TokenFile::edit(&file, |tokens| tokens.add(Caller::new("ada", Role::Read)))?;
//!
//! let mut options = HttpOptions::default();
//! options.tokens = Some(file);
//! let server = Server::bind("127.0.0.1:0".parse()?, &options).await?;
//! let url = base_url("the server", &server.url())?.join("speed")?;
//! let routes = OpenApiRouter::new().route("/speed", get(async || "50").put(async || "set"));
//! tokio::spawn(server.serve(Api::from(routes), Default::default()));
//!
//! let mut credentials = Credentials::default();
//! let stranger = credentials.client(&url)?.build()?;
//! assert_eq!(stranger.get(url.clone()).send().await?.status(), 401);
//!
//! credentials.token = Some(token);
//! let ada = credentials.client(&url)?.build()?;
//! assert_eq!(ada.get(url.clone()).send().await?.text().await?, "50");
//! assert_eq!(ada.put(url).send().await?.status(), 403);
//! # Ok(())
//! # }
//! ```

mod api;
mod connections;
mod description;
mod guard;
mod options;
mod problem;
mod process;
mod rate;
mod remote;
mod secret;
mod server;
mod settings;
mod tls;
mod tokens;

pub use api::Api;
pub use options::HttpOptions;
pub use problem::Problem;
pub use process::{exit_code, parse_seconds, run_daemon, stopping};
pub use remote::{Credentials, base_url};
pub use secret::Secret;
pub use server::Server;
pub use settings::{Operation, parse_settings};
pub use tokens::{Caller, Role, TokenFile};
