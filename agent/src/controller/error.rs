//! Why a switch has not taken its tables, or cannot be read.

use crate::f123::{Frame, PayloadError, Status, TableError};

#[derive(Debug, thiserror::Error)]
pub(super) enum SwitchError {
    #[error("the switch does not answer")]
    Silent,
    /// The switch has refused a request, and says why in its own words.
    #[error("{}", String::from_utf8_lossy(.0))]
    Refused(Vec<u8>),
    #[error("the switch answered with the status {0:?}")]
    Unexpected(Status),
    #[error("the switch has not taken its tables in time")]
    SlowWrite,
    #[error("the switch was not read in time")]
    SlowRead,
    #[error("the tables changed while they were read")]
    Changed,
    #[error(transparent)]
    Payload(#[from] PayloadError),
    #[error(transparent)]
    Table(#[from] TableError),
}

impl SwitchError {
    /// Of a reply that is not the one that was hoped for.
    pub(super) fn of(reply: &Frame) -> Self {
        match reply.status {
            Status::Refused | Status::Malformed => Self::Refused(reply.payload.clone()),
            status => Self::Unexpected(status),
        }
    }
}
