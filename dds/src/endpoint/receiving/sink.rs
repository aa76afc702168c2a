//! What a reader's state machine puts out.

use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use crate::Guid;
use crate::w2rp::Warning;

/// Who has written a sample, and when.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct SampleInfo {
    /// The same GUID as [`FlowStatus::peer`](crate::endpoint::FlowStatus::peer).
    pub writer: Guid,
    /// Its place among the writer's samples, from 1.
    pub sequence: u64,
    /// By the writer's clock.
    pub written: Option<SystemTime>,
}

impl SampleInfo {
    pub(super) fn new(writer: Guid, sequence: u64, written: Option<Duration>) -> Self {
        Self { writer, sequence, written: written.map(|time| SystemTime::UNIX_EPOCH + time) }
    }
}

/// Why a sample did not reach the application.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Incident {
    Lost,
    Undecodable,
    TooLarge,
}

/// Takes the samples, the counts, the warnings and the replies of a reader.
pub(crate) trait Sink {
    fn deliver(&mut self, payload: &[u8], info: &SampleInfo);
    fn count(&mut self, incident: Incident, samples: u64);
    fn warn(&mut self, warning: Warning);
    fn reply(&mut self, datagram: &[u8], to: SocketAddr);
}
