//! Device configuration as IEEE YANG instance data, and NETCONF over SSH to carry it.
//!
//! The CNC builds a [`Configuration`] from a plan and sends it with an [`AgentClient`] or a
//! [`VendorClient`]. An agent runs an [`AgentServer`] in front of a [`Backend`]. `docs/netconf.md`
//! describes the mapping.

// The examples are shared with other test programs, which know this crate by its name.
#[cfg(test)]
extern crate self as takt_yang;

mod mapping;
mod netconf;
#[cfg(test)]
mod tests;
mod tree;
pub mod uni;

pub use mapping::configuration::Configuration;
pub use mapping::dialect::export;
pub use mapping::revision::Revision;
pub use mapping::state::AgentState;
pub use netconf::backend::Backend;
pub use netconf::client::{AgentClient, ClientError, Prepared, VendorClient};
pub use netconf::server::{AgentServer, ServerOptions};
pub use netconf::ssh::{PrivateKey, PublicKey};
pub use takt_device::{
    ChangeTime, Clock, ClockRole, DeviceFacts, Filter, Forwarding, Meter, ReadBack, Recovery, Restoration,
    StreamCount, StreamFunctions, StreamGate, Tables, Tagging, Vlan, network_time,
};
