use std::net::SocketAddr;

use takt_model::InputError;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A file or an option is wrong.
    #[error("cannot start")]
    Input(#[from] InputError),
    #[error("cannot serve discovery on {0}: {1}")]
    Bind(SocketAddr, std::io::Error),
    #[error("cannot set up the HTTP client: {0}")]
    Client(String),
}
