//! The Wireless Reliable Real-Time Protocol: large samples cross a lossy link within their deadline.
//!
//! It is that of Peeck, Möstl, Ishigooka and Ernst, "A Middleware Protocol for Time-Critical Wireless
//! Communication of Large Data Samples", and equations have its numbers. [`Qos::w2rp`](crate::endpoint::Qos::w2rp)
//! turns it on for a writer, and its readers follow. [`model`] runs the same state machines in virtual time.

mod forecast;
mod sender;
mod settings;
#[cfg(test)]
mod tests;
mod watch;

pub use forecast::{Outlook, Warning};
pub(crate) use sender::{Feedback, Sender, Step};
pub use settings::W2rp;
pub(crate) use settings::{MOST_FRAGMENTS, Pace, SettingsError};
pub(crate) use watch::Watch;

/// The paper's channel (section III) in virtual time, under the state machines that the sockets drive.
pub mod model {
    pub use crate::channel_model::{Channel, Link, Outcome, Protocol, simulate};
}
