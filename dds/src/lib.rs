//! The RTPS codec and its reliable protocol, without I/O.
//!
//! [`decode`] turns a datagram into submessages, and an [`Outbox`] turns submessages into datagrams.
//! [`ReliableWriter`] and [`ReliableReader`] are the two ends of one reliable channel. Clause
//! numbers are those of DDSI-RTPS 2.3.

mod discovery;
mod error;
mod guid;
mod reliable;
mod wire;

pub use discovery::{EndpointData, ParticipantData, Qos, Role, Strictness};
pub use error::Malformed;
pub use guid::{EntityId, Guid, GuidPrefix};
pub use reliable::{Change, Origin, Reassembly, ReliableReader, ReliableWriter};
pub use wire::{
    AckNack, ByteOrder, Channel, Data, DataFrag, Envelope, Gap, Heartbeat, NackFrag, Outbox, SequenceNumber,
    SequenceSet, Submessage, Submessages, decode,
};
