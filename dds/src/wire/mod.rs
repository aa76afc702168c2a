//! Messages as they travel (clause 9.4).

mod acknack;
mod bitmap;
pub(crate) mod cdr;
mod change;
mod data;
mod data_frag;
mod datagram;
mod gap;
mod heartbeat;
mod heartbeat_frag;
mod inline_qos;
mod message;
mod nack_frag;
mod outbox;
pub(crate) mod parameters;
mod sequence;

pub use acknack::AckNack;
pub use cdr::ByteOrder;
pub use change::Change;
pub use data::Data;
pub use data_frag::DataFrag;
pub(crate) use datagram::Datagram;
pub use gap::Gap;
pub use heartbeat::Heartbeat;
pub use heartbeat_frag::HeartbeatFrag;
pub use message::{Channel, Envelope, Submessage, Submessages, decode};
pub use nack_frag::NackFrag;
pub use outbox::Outbox;
pub use sequence::{SequenceNumber, SequenceSet};

const MAGIC: [u8; 4] = *b"RTPS";
pub(crate) const VERSION: [u8; 2] = [2, 3];
/// VENDORID_UNKNOWN: the OMG has assigned none to Takt.
pub(crate) const VENDOR: [u8; 2] = [0, 0];
pub(crate) const EPROSIMA: [u8; 2] = [0x01, 0x0f];
pub(crate) const HEADER_BYTES: usize = 20;

const LITTLE_ENDIAN: u8 = 0x01;
/// In HEARTBEAT and ACKNACK: no reply is needed.
const FINAL: u8 = 0x02;

mod kind {
    pub(super) const PAD: u8 = 0x01;
    pub(super) const ACKNACK: u8 = 0x06;
    pub(super) const HEARTBEAT: u8 = 0x07;
    pub(super) const GAP: u8 = 0x08;
    pub(super) const INFO_TS: u8 = 0x09;
    pub(super) const INFO_SRC: u8 = 0x0c;
    pub(super) const INFO_DST: u8 = 0x0e;
    pub(super) const NACK_FRAG: u8 = 0x12;
    pub(super) const HEARTBEAT_FRAG: u8 = 0x13;
    pub(super) const DATA: u8 = 0x15;
    pub(super) const DATA_FRAG: u8 = 0x16;
}
