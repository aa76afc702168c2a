//! What the daemons share: settings, logs, a clean stop, and an HTTP server with its guards.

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
