//! The CUC: a DDS discovery server that learns flows, and asks the CNC for their streams.
//!
//! `discovery` and `hearing` report endpoints and subscriptions, `flows` pairs them, `streams` says
//! what the pairs ask of the network, and `uni` brings the CNC in line. The `ledger` joins the last
//! three. Only `discovery::socket`, `hearing::tap`, `uni::client`, `uni::lease`, `uni::schedules`,
//! `flow_info::file` and `api` do I/O once it has started.

mod api;
mod config;
mod discovery;
mod events;
mod fault;
mod files;
mod flow_info;
mod flows;
mod hearing;
mod ledger;
mod limits;
mod metrics;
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
pub use hearing::Recording;
pub use shell::{Cuc, StartError};
