//! The CNC's end of NETCONF: with an agent, or with another vendor's server.

mod agent;
mod session;
mod vendor;

pub use agent::AgentClient;
use takt_model::DeviceStatus;
pub use vendor::VendorClient;

use crate::fault::Fault;
use crate::ssh::TransportError;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The request changed nothing, and the client can still be used.
    #[error("{tag}: {message}{}", path.as_ref().map(|path| format!(" (at {path})")).unwrap_or_default())]
    #[non_exhaustive]
    Refused { tag: String, path: Option<String>, message: String },
    /// These devices are in the way of a change. The client can still be used.
    #[error("{} of the devices cannot take the change", .0.len())]
    Blocked(Vec<DeviceStatus>),
    /// There is no session, or no longer: connect again.
    #[error("{0}")]
    Connection(String),
}

impl ClientError {
    fn refused(tag: &str, message: impl Into<String>) -> Self {
        Self::Refused { tag: tag.to_owned(), path: None, message: message.into() }
    }
}

impl From<TransportError> for ClientError {
    fn from(error: TransportError) -> Self {
        Self::Connection(error.to_string())
    }
}

impl From<Fault> for ClientError {
    fn from(fault: Fault) -> Self {
        Self::Connection(format!("the answer is malformed: {fault}"))
    }
}
