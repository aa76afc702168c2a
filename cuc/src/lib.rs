//! The CUC: a DDS discovery server that learns flows, and asks the CNC for their streams.
//!
//! `discovery` and `hearing` report endpoints and subscriptions, and `flows` pairs them. `measure` finds
//! what they really send, and `learned` keeps that. `streams` says what the pairs ask of the network,
//! and `uni` brings the CNC in line. The `ledger` joins all but the first two. Only `discovery::socket`,
//! `hearing::tap`, the tasks of `uni`, `files`, `reload` and `api` do I/O once it has started.

mod api;
mod config;
mod discovery;
mod events;
mod fault;
mod files;
mod flow_info;
mod flows;
mod hearing;
mod learned;
mod ledger;
mod limits;
mod measure;
mod metrics;
mod reload;
mod shared;
mod shell;
mod streams;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod uni;

pub use config::{Config, Files, Options};
#[cfg(any(fuzzing, test))]
pub use discovery::fuzzing;
pub use hearing::{Mirror, Recording};
pub use shell::{Cuc, StartError};
