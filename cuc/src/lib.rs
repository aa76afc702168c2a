//! The CUC: a DDS discovery server that learns flows, and asks the CNC for their streams.
//!
//! A *flow* is the samples of one writer on their way to one reader, or the events of one SOME/IP
//! subscription. A *stream* is what the CNC reserves for all the flows from one station to one port.
//!
//! [`Cuc::start`] runs a CUC from a [`Config`], on the caller's tokio runtime. A [`Mirror`] shows it the
//! frames of emulated switches, and a [`Recording`] finds the flows of a capture without running one.
//! Discovery goes on while the CNC is away, so these two applications meet through it all the same:
//!
//! ```
//! use std::time::Duration;
//!
//! use takt_cuc::{Config, Cuc};
//! use takt_dds::endpoint::{Options, Participant, Protection, Qos, Topic};
//!
//! // This CNC never answers.
//! let cnc = std::net::TcpListener::bind("127.0.0.1:0")?;
//! let config = Config::new("127.0.0.1:0".parse()?, format!("http://{}", cnc.local_addr()?));
//! let runtime = tokio::runtime::Runtime::new()?;
//! let cuc = runtime.block_on(Cuc::start(config))?;
//!
//! let mut options = Options::default();
//! options.servers.push(cuc.discovery_address());
//! let topic = Topic::<f32>::new("Brake", "Force", 8);
//! let qos = Qos::default().deadline(Duration::from_millis(10));
//! let writer = Participant::new(&options)?.writer(&topic, &qos)?;
//! let reader = Participant::new(&options)?.reader(&topic, &qos)?;
//!
//! let status = writer.wait_for_status(Duration::from_secs(60), |status| status.matched() == 1).unwrap();
//! assert_eq!(status.flows[0].peer, reader.guid());
//! assert_eq!(status.protection, Protection::Pending);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Each layer builds only on those below it. An announcement travels up from `discovery` or `hearing` to
//! the `ledger`, and a task takes the request for its stream from there to the CNC.
//!
//! | Modules | Job |
//! |---|---|
//! | `shell` | Reads the files, and starts the tasks |
//! | `tasks`, `api` | The sockets, the timers, the requests to the CNC, and the HTTP routes |
//! | `shared` | The ledger behind its lock, and the signals that wake the tasks |
//! | `flow_info`, `recording` | Flows from and to FlowInfo.xml, and from a capture |
//! | `ledger` | Every flow, its stream, and what the CNC has said of that |
//! | `streams`, `uni`, `learned` | What flows ask of the network, the requests that are due, and the measured figures that are kept |
//! | `flows` | Pairs endpoints, and finds their needs from QoS, hints and rules |
//! | `discovery`, `hearing` | The discovery server, and the listener to the discovery of others |
//! | `events`, `measure` | What those two report, and what flows really send |
//! | `announcements` | What DDS participants announce, decoded and within their quotas |
//! | `config`, `metrics`, `files`, `error`, `fault`, `limits` | Settings, counters, errors and bounds |
//!
//! Below `tasks` no module has a socket or a timer. One that owns a file format reads or writes its file
//! only when it is called.

mod announcements;
mod api;
mod config;
mod discovery;
mod error;
mod events;
mod fault;
mod files;
mod flow_info;
mod flows;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod hearing;
mod learned;
mod ledger;
mod limits;
mod measure;
mod metrics;
mod recording;
mod shared;
mod shell;
mod streams;
mod tasks;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod uni;

pub use config::{Config, Files, Options};
pub use error::StartError;
pub use recording::Recording;
pub use shell::Cuc;
pub use tasks::Mirror;
