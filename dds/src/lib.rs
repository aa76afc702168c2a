//! A lightweight DDS [`endpoint`], and the RTPS codec and reliable protocol under it.
//!
//! An application needs only [`endpoint`], whose page has an example, and [`w2rp`] for large samples on a
//! lossy radio. The rest is for programs that speak RTPS themselves, as the CUC's discovery server does:
//!
//! - [`decode`] turns a datagram into [`Submessage`]s, and an [`Outbox`] turns submessages into datagrams.
//! - [`ReliableWriter`] and [`ReliableReader`] are the two ends of one reliable channel of [`Change`]s.
//! - [`ParticipantData`] and [`EndpointData`] are what discovery announces.
//! - [`StreamConfig`] is what a CUC tells an endpoint of its stream, and [`Confirmation`] is the reply.
//!
//! None of these does I/O. Here a writer's announcement crosses a reliable channel:
//!
//! ```
//! use std::time::Instant;
//!
//! use takt_dds::{
//!     ByteOrder, Change, Channel, EndpointData, EntityId, Guid, GuidPrefix, Origin, Outbox, ReliableReader,
//!     ReliableWriter, Role,
//! };
//!
//! let guid = Guid { prefix: GuidPrefix([1; 12]), entity: EntityId([0, 0, 1, 3]) };
//! let announced = EndpointData::new(Role::Writer, guid, "Brake".into(), "Force".into());
//! let mut writer = ReliableWriter::new(Channel::PUBLICATIONS, Origin::Fresh);
//! writer.write(Change::sample(Some(guid.into()), announced.encode(ByteOrder::Little).into()));
//! let mut outbox = Outbox::new(guid.prefix, GuidPrefix([2; 12]), ByteOrder::Little);
//! writer.transmit(Instant::now(), &mut outbox);
//!
//! let mut reader = ReliableReader::new(Channel::PUBLICATIONS, Origin::Fresh);
//! let mut changes = Vec::new();
//! for datagram in outbox.into_datagrams() {
//!     for envelope in takt_dds::decode(&datagram) {
//!         changes.extend(reader.handle(&envelope?.submessage));
//!     }
//! }
//! assert_eq!(EndpointData::decode(Role::Writer, &changes[0].payload)?, announced);
//! # Ok::<(), takt_dds::Malformed>(())
//! ```
//!
//! Each module builds only on those below it. Clause numbers are those of DDSI-RTPS 2.3.
//!
//! | Modules | Job |
//! |---|---|
//! | `channel_model` | A radio in virtual time, public as [`w2rp::model`] |
//! | [`endpoint`] | Participants, writers and readers. Only this does I/O |
//! | `streams` | The topics on which a CUC configures endpoints |
//! | [`w2rp`] | Which fragment goes when, and whether a sample will be in time |
//! | `reliable`, `discovery` | The reliable protocol, and the data of SPDP and SEDP |
//! | `wire`, `payload` | Messages, and samples in CDR |
//! | `guid`, `error` | Names, and why bytes are refused |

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
