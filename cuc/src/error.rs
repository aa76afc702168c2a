use std::net::SocketAddr;

use takt_model::InputError;

/// Why a CUC cannot start. A CNC that does not answer is no such cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// A file or an option is wrong.
    #[error("cannot start")]
    Input(#[from] InputError),
    /// The discovery server's UDP socket cannot be opened at this address.
    #[error("cannot serve discovery on {0}: {1}")]
    Bind(SocketAddr, std::io::Error),
    /// The HTTP client for the CNC cannot be built. The text has all the causes.
    #[error("cannot set up the HTTP client: {0}")]
    Client(String),
}
