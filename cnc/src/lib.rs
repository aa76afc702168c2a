//! The CNC: it keeps each domain's plan, and drives the devices to it.
//!
//! A request goes from `api` to a `domain`, which plans it, has the `store` commit it, and then
//! publishes a new `snapshot`. The domain's `rollout` follows the snapshots.

mod api;
mod config;
mod domain;
mod metrics;
mod rollout;
mod shell;
mod snapshot;
mod store;
mod topology;

pub use config::{AgentAccess, Config, Planning};
pub use shell::Cnc;
