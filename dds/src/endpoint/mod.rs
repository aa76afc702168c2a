//! A DDS endpoint that sends at the time that the network has planned for it.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use takt_dds::endpoint::{Options, Participant, Qos, Topic};
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct Brake {
//!     force: f32,
//! }
//!
//! let participant = Participant::new(&Options::from_env()?)?;
//! let topic = Topic::<Brake>::new("Brake", "Brake", 8);
//! let writer = participant.writer(&topic, &Qos::default().deadline(Duration::from_millis(10)))?;
//! loop {
//!     writer.wait_for_release(Duration::from_micros(200))?;
//!     writer.write(&Brake { force: 0.5 })?;
//! }
//! # Ok::<(), takt_dds::endpoint::Error>(())
//! ```
//!
//! `discovery`, `sending` and `receiving` are state machines. A writer's caller drives its `sending`, and
//! each reader's thread its `receiving`. The participant's `service` thread does all that can wait.

pub(crate) mod clock;
mod directory;
mod discovery;
mod error;
mod limits;
mod listener;
mod mailbox;
pub(crate) mod matching;
mod net;
mod options;
mod outgoing;
mod participant;
mod qos;
mod reader;
pub(crate) mod receiving;
mod registration;
mod running;
pub(crate) mod sending;
mod service;
mod status;
#[cfg(test)]
mod tests;
mod topic;
mod warnings;
mod writer;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use error::Error;
pub use listener::Listener;
pub use mailbox::ReaderCounters;
pub use options::Options;
pub use participant::Participant;
pub use qos::{Durability, History, Qos};
pub use reader::Reader;
pub use receiving::SampleInfo;
pub use sending::WriterCounters;
pub use status::{FlowStatus, Status};
pub use topic::{Key, Topic};
pub use writer::{Release, Writer};

pub use crate::{Protection, Schedule};

/// An application's panic, in its `Serialize` for one, must not stop the other endpoints.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
