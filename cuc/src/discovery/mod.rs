//! A discovery server for stock DDS applications. Only the `roster` does I/O, for its file.

mod client;
mod lookup;
mod pace;
mod relay;
#[cfg(test)]
mod replay_tests;
pub(crate) mod roster;
mod server;
#[cfg(test)]
mod tests;
mod veil;

pub(crate) use server::{Gate, Server, Verdict};
