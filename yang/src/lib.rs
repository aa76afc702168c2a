//! Device configuration as IEEE YANG instance data, and NETCONF over SSH to carry it.
//!
//! The CNC builds a [`Configuration`] from a plan and sends it with an [`AgentClient`] or a
//! [`VendorClient`]. An agent runs an [`AgentServer`] in front of a [`Backend`]. `docs/netconf.md`
//! describes the mapping.

// The examples are shared with other test programs, which know this crate by its name.
#[cfg(test)]
extern crate self as takt_yang;

mod backend;
mod client;
mod clock;
mod configuration;
mod counts;
mod datastore;
mod dialect;
mod fault;
mod filter;
mod from_plan;
mod mapping;
mod modules;
mod netconf;
mod node;
mod revision;
mod schema;
mod server;
mod ssh;
mod state;
mod tables;
#[cfg(test)]
mod tests;
pub mod uni;
mod xml;

pub use backend::Backend;
pub use client::{AgentClient, ClientError, VendorClient};
pub use clock::{ChangeTime, Clock, ClockRole, network_time};
pub use configuration::Configuration;
pub use dialect::export;
pub use filter::{Filter, Meter, StreamGate};
pub use revision::Revision;
pub use server::{AgentServer, ServerOptions};
pub use ssh::{PrivateKey, PublicKey};
pub use state::{AgentState, DeviceFacts, Prepared, ReadBack, StreamCount};
pub use tables::{Forwarding, Recovery, Restoration, StreamFunctions, Tables, Tagging, Vlan};
