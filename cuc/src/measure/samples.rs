//! The samples in a datagram, and whose they are.

use std::net::IpAddr;

use someip_parse::{MessageType, SomeipMsgsIterator};
use takt_dds::{Guid, Submessage};

/// Who sends a series of samples.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Sender {
    Writer(Guid),
    /// The events of one SOME/IP service. They do not name their eventgroup.
    Service(IpAddr, u16),
    /// Whatever a host sends to one port, with each datagram as a sample.
    Host(IpAddr),
}

pub(super) struct Sample {
    pub(super) sender: Sender,
    /// Tells a repair, a further fragment and a mirror's copy from a new sample.
    pub(super) sequence: Option<u64>,
    pub(super) bytes: u32,
}

/// Those of applications, without discovery. A malformed part ends them.
pub(super) fn in_rtps(payload: &[u8]) -> impl Iterator<Item = Sample> {
    takt_dds::decode(payload).map_while(Result::ok).filter_map(|envelope| {
        let (sequence, bytes) = match envelope.submessage {
            Submessage::Data(data) => (data.sequence, data.payload.len() as u32),
            Submessage::DataFrag(fragment) => (fragment.sequence, fragment.sample_bytes),
            _ => return None,
        };
        let entity = Some(envelope.submessage.channel().writer).filter(|entity| entity.is_users())?;
        let sender = Sender::Writer(Guid { prefix: envelope.source, entity });
        Some(Sample { sender, sequence: Some(sequence.0), bytes })
    })
}

/// The notifications, of which a server may pack several. One in segments counts with its last.
pub(super) fn in_someip(host: IpAddr, payload: &[u8]) -> impl Iterator<Item = Sample> {
    SomeipMsgsIterator::new(payload).map_while(Result::ok).filter_map(move |message| {
        let segment = message.tp_header();
        let is_whole = !segment.as_ref().is_some_and(|segment| segment.more_segment);
        let earlier_bytes = segment.map_or(0, |segment| segment.offset());
        (message.message_type() == MessageType::Notification && is_whole).then(|| Sample {
            sender: Sender::Service(host, message.service_id()),
            sequence: None,
            bytes: earlier_bytes.saturating_add(message.payload().len() as u32),
        })
    })
}
