//! Discovery and samples between others, from the frames of an interface or of a capture. No I/O.

mod dds;
mod listener;
mod packets;
mod protocol;
mod someip;
#[cfg(test)]
mod tests;

pub(crate) use listener::{Listener, SWEEP_EVERY};
pub(crate) use packets::{Datagram, Packets, UnknownLink, may_be_discovery, outline};
pub(crate) use protocol::DiscoveryProtocol;
