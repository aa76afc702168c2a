//! What a device is told: its tables, and how a plan becomes them.

mod clock;
mod compile;
mod filter;
mod report;
mod tables;
mod time;

pub use clock::{Clock, ClockRole};
pub use compile::compile;
pub use filter::{Filter, Meter, StreamGate};
pub use report::{DeviceFacts, ReadBack, StreamCount};
pub use tables::{Forwarding, Recovery, Restoration, StreamFunctions, StreamKey, Tables, Tagging, Vlan};
pub use time::{ChangeTime, network_time};
