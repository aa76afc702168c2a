//! What the system tests, the demo and the benchmarks share. They all drive the built programs
//! from outside. This crate is no part of Takt's interface.

mod cells;
mod client;
mod control_flows;
mod dds;
mod files;
pub mod group;
mod namespace;
mod plot;
mod postgres;
mod process;
mod radio;
mod report;
mod site;
mod up;

pub use cells::chain_of_cells;
pub use client::{Client, Flow, Reply};
pub use control_flows::CONTROL_FLOWS;
pub use dds::{Application, Stack, StockServer, someip_command};
pub use files::{example, loopback_ring, program, repository, shared};
pub use namespace::{
    Host, add_bridge, enter_own_network, ip, move_to_network_with_taps, move_to_own_network, system_path,
};
pub use plot::Plot;
pub use postgres::Postgres;
pub use process::{Process, eventually};
pub use radio::{full_channel, links_of};
pub use report::{Row, chosen_parts, is_full, print_report, stage};
pub use rustix::process::Signal;
pub use site::{Cnc, Site};
pub use up::Up;
