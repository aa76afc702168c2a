//! The CNC: it keeps each domain's plan, and drives the devices to it.
//!
//! A request goes from `api` or `restconf` to a `domain`, which plans it, has the `store` commit it, and
//! then publishes a new `snapshot`. The domain's `rollout` follows the snapshots. On PostgreSQL, `domains`
//! knows which of them this CNC owns, and `peers` passes on the requests for the others.

mod api;
mod config;
mod domain;
mod domains;
mod history;
mod metrics;
mod page;
mod peers;
mod restconf;
mod rollout;
mod shell;
mod snapshot;
mod store;
mod stream_metrics;
mod topology;

pub use config::{AgentAccess, Config, Planning};
pub use shell::Cnc;
pub use store::{Location, backup, restore};
