//! A DDS endpoint that sends at the time that the network has planned for it.
//!
//! A [`Participant`] makes a [`Writer`] or a [`Reader`] for a [`Topic`], whose samples are any serde type.
//! Where its discovery server is a CUC, the [`Qos`] becomes a stream, and [`Status`] says whether that is
//! in force. Without one, the samples go as best effort.
//!
//! ```
//! use std::time::Duration;
//!
//! use takt_dds::endpoint::{Options, Participant, Qos, Topic};
//!
//! #[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
//! struct Brake {
//!     force: f32,
//! }
//!
//! // An application would take `Options::from_env()`. This server never answers.
//! let server = std::net::UdpSocket::bind("127.0.0.1:0")?;
//! let mut options = Options::default();
//! options.servers.push(server.local_addr()?);
//!
//! let participant = Participant::new(&options)?;
//! let topic = Topic::<Brake>::new("Brake", "Brake", 8);
//! let qos = Qos::default().reliable().deadline(Duration::from_millis(10));
//! let reader = participant.reader(&topic, &qos)?;
//! let writer = participant.writer(&topic, &qos)?;
//!
//! writer.wait_for_release(Duration::from_micros(200))?;
//! writer.write(&Brake { force: 0.5 })?;
//! let (sample, info) = reader.take_within(Duration::from_secs(60)).unwrap();
//! assert_eq!(sample, Brake { force: 0.5 });
//! assert_eq!(info.writer, writer.guid());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A writer's caller drives its `sending`, and each reader's thread its `receiving`. The participant's
//! `service` thread does all that can wait. Each file builds only on those below it:
//!
//! | Files | Job |
//! |---|---|
//! | `participant`, `reader`, `listener`, `writer` | What the application holds |
//! | `registration`, `running` | An endpoint's place in its participant, and the participant's life |
//! | `service`, `directory` | The thread, and the matches that it keeps in line with discovery |
//! | `outgoing`, `mailbox` | What a writer, and a reader, share with that thread |
//! | `net` | Sockets |
//! | `discovery`, `sending`, `receiving` | State machines without I/O |
//! | `options`, `qos`, `topic`, `status`, `matching`, `warnings`, `clock`, `limits`, `error` | Values and their rules |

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
