//! The four tasks that talk to the CNC, one to a file, and the `client` that they share.

mod client;
mod counters;
mod lease;
mod schedules;
mod streams;

pub(crate) use client::Client;
