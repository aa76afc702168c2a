//! The agent: NETCONF server, the 0xF123 and Linux back ends, and the emulated SJA1110.
//!
//! An [`Agent`] configures this host's ports, or switches on a real interface, where an [`Emulator`]
//! can stand in for them. A [`LocalAgent`] is agent and emulator in one process. `docs/agent.md`,
//! `docs/emulation.md`, `docs/linux.md` and `docs/f123.md` have the details.

mod agent;
mod controller;
mod driver;
mod emulator;
mod error;
#[cfg(test)]
#[path = "../../yang/tests/example/mod.rs"]
mod example;
mod f123;
mod frer;
#[cfg(any(fuzzing, test))]
pub mod fuzzing;
mod link;
mod linux;
mod local;
mod netlink;
mod plane;
mod switch;
mod tap;

pub use agent::Agent;
pub use emulator::{Emulator, SwitchPort};
pub use error::StartError;
pub use f123::SwitchKeys;
pub use linux::{LinuxOptions, LinuxPort, dry_run};
pub use local::LocalAgent;
pub use switch::Switch;
pub use tap::Tap;
