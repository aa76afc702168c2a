//! A lightweight DDS [`endpoint`], and the RTPS codec and reliable protocol under it.
//!
//! [`w2rp`] is its mode for large samples on a lossy radio. Only the endpoint does I/O.
//! [`decode`] turns a datagram into submessages, and an [`Outbox`] turns submessages into datagrams.
//! [`ReliableWriter`] and [`ReliableReader`] are the two ends of one reliable channel. Clause
//! numbers are those of DDSI-RTPS 2.3.

mod channel_model;
mod discovery;
pub mod endpoint;
mod error;
mod guid;
mod payload;
mod reliable;
mod streams;
pub mod w2rp;
mod wire;

pub use discovery::{EndpointData, ParticipantData, Pattern, Qos, Role, Stamp, Strictness};
pub use error::Malformed;
pub use guid::{EntityId, Guid, GuidPrefix};
pub use reliable::{Duplex, Origin, Reassembly, ReliableReader, ReliableWriter};
pub use streams::{Confirmation, Protection, Schedule, Shaping, StreamConfig};
pub use wire::{
    AckNack, ByteOrder, Change, Channel, Data, DataFrag, Envelope, Gap, Heartbeat, HeartbeatFrag, NackFrag,
    Outbox, SequenceNumber, SequenceSet, Submessage, Submessages, decode,
};
