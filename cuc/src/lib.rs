//! The CUC: a DDS discovery server that learns flows, and asks the CNC for their streams.
//!
//! `discovery` and `hearing` report endpoints and subscriptions, and `flows` pairs them. `measure` finds
//! what they really send, and `learned` keeps that. `streams` says what the pairs ask of the network,
//! and `uni` brings the CNC in line. The `ledger` joins all but the first two. Only `discovery::socket`,
//! `hearing::tap`, the tasks of `uni`, `files`, `reload` and `api` do I/O once it has started.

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
