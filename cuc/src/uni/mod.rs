//! The CUC's side of the user/network interface.

mod claims;
mod client;
mod counters;
mod inheritance;
mod lease;
mod reservations;
mod schedules;
#[cfg(test)]
mod tests;

pub(crate) use client::Client;
pub(crate) use reservations::{Progress, Reservations};
pub(crate) use schedules::{Scheduled, Schedules};
use takt_model::{Stream, StreamAnswer};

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
