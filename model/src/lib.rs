//! Network, stream, plan and time types, and their validation.
//!
//! The structs mirror the files of `docs/formats.md`. They are `non_exhaustive`, so that the
//! formats can gain fields without breaking a caller.

mod case;
mod error;
mod excess;
mod gates;
mod gptp;
mod ids;
mod input;
pub mod limits;
mod network;
mod plan;
mod ports;
mod queue_gate;
mod redundancy;
mod refusal;
mod reservation;
mod status;
mod stream;
mod time;
mod validate;
mod whole;
mod wireless;

pub use error::InputError;
pub use excess::{Excess, FrameCounters, Origin};
pub use gates::{BestEffort, GateEntry, GateList, Share};
pub use gptp::Gptp;
pub use ids::{MacAddress, PortName};
pub use input::{Syntax, decode_text, parse, read_bytes, read_file, read_plan, read_text};
pub use network::{Link, Network, Node, NodeKind, Profile};
pub use plan::{Guarantee, Hop, Outcome, Plan, PlannedStream, Schedule};
pub use ports::{Neighbour, PortStatus};
pub use queue_gate::QueueGate;
pub use redundancy::{Recovery, WeakLink};
pub use refusal::{FailureCode, Offer, Refusal};
pub use reservation::{Reservation, Window};
pub use status::{DeviceState, DeviceStatus, RolloutState, RolloutTiming, StreamAnswer, StreamStatus};
pub use stream::{Scenario, Stream, UdpFlow};
pub use time::Nanos;
pub use wireless::{Channel, Fraction, Statistical};
