//! Streams without windows: strict priority, credit-based and asynchronous shapers, and preemption.
//!
//! A `flow` has a `pattern` at each hop. The patterns of one queue make its `arrivals`, a `curve`. The link's
//! `service` is what the higher queues and the `closed` gates leave, and `busy` finds the distances between
//! the two. `port` does that for each `class`, `state` visits the ports until nothing changes, and `memory`
//! adds up the backlogs. All arithmetic is in whole numbers and rounded to the safe side.

mod arrivals;
mod busy;
mod class;
mod closed;
mod curve;
mod fault;
mod flow;
mod memory;
mod pattern;
mod port;
mod service;
mod settings;
mod state;

pub use fault::ShaperFault;
pub(crate) use memory::Held;
pub(crate) use port::Windows;
pub(crate) use settings::{by_port, check_port};
pub(crate) use state::{News, Shaped};
