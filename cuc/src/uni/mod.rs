//! The CUC's side of the user/network interface: its messages, and which of them are due. No I/O.

mod claims;
mod inheritance;
mod reservations;
#[cfg(test)]
mod tests;

pub(crate) use reservations::{Progress, Reservations};
use serde::Deserialize;
use takt_model::{Nanos, PlannedStream, Stream, StreamAnswer};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Request {
    Put {
        stream: Box<Stream>,
        /// Whether the CNC holds an earlier version.
        replaces: bool,
    },
    Withdraw(String),
    /// Asks for the current answer.
    Refresh(String),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Reply {
    /// Admitted or refused.
    Answer(Box<StreamAnswer>),
    /// The stream is not there, or no longer.
    Absent,
    /// The same request would fail again.
    Invalid(String),
    /// The talker has claimed too much, and the CNC was not asked.
    OverLimit(String),
    /// The same request may succeed later.
    Failed(String),
}

/// What the CNC tells of one commit.
#[derive(Deserialize)]
pub(crate) struct Schedules {
    pub(crate) admit_ns: Nanos,
    pub(crate) whole: bool,
    pub(crate) streams: Vec<Scheduled>,
    pub(crate) removed: Vec<String>,
}

/// A stream as it was asked for, and as it is planned.
#[derive(Deserialize, PartialEq)]
pub(crate) struct Scheduled {
    pub(crate) request: Stream,
    pub(crate) entry: PlannedStream,
}
