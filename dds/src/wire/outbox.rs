use super::cdr::{ByteOrder, Output};
use super::{Channel, LITTLE_ENDIAN, MAGIC, SequenceNumber, Submessage, VENDOR, VERSION, kind};
use crate::{Change, GuidPrefix};

/// Fits an Ethernet frame, over IPv6 too. Only a single larger submessage exceeds it.
const DATAGRAM_BYTES: usize = 1400;

/// Bundles submessages for one participant into datagrams.
pub struct Outbox {
    full: Vec<Vec<u8>>,
    current: Output,
    header_bytes: usize,
}

impl Outbox {
    pub fn new(source: GuidPrefix, destination: GuidPrefix, order: ByteOrder) -> Self {
        let mut current = Output::new(order);
        for field in [&MAGIC[..], &VERSION, &VENDOR, &source.0] {
            current.put(field);
        }
        write_submessage(&mut current, kind::INFO_DST, |out| {
            out.put(&destination.0);
            0
        });
        Self { full: Vec::new(), header_bytes: current.bytes.len(), current }
    }

    /// For submessages that `source` passes on in the name of `author`, whose stack is from `vendor`.
    pub fn relaying(
        source: GuidPrefix,
        destination: GuidPrefix,
        author: GuidPrefix,
        vendor: [u8; 2],
    ) -> Self {
        let mut outbox = Self::new(source, destination, ByteOrder::Little);
        write_submessage(&mut outbox.current, kind::INFO_SRC, |out| {
            [&[0; 4][..], &VERSION, &vendor, &author.0].into_iter().for_each(|field| out.put(field));
            0
        });
        outbox.header_bytes = outbox.current.bytes.len();
        outbox
    }

    pub fn push(&mut self, submessage: &Submessage) {
        let out = &mut self.current;
        let start = out.bytes.len();
        match submessage {
            Submessage::Data(data) => write_submessage(out, kind::DATA, |out| data.write(out)),
            Submessage::DataFrag(part) => write_submessage(out, kind::DATA_FRAG, |out| part.write(out)),
            Submessage::Heartbeat(beat) => write_submessage(out, kind::HEARTBEAT, |out| beat.write(out)),
            Submessage::AckNack(acknack) => write_submessage(out, kind::ACKNACK, |out| acknack.write(out)),
            Submessage::NackFrag(nack) => write_submessage(out, kind::NACK_FRAG, |out| nack.write(out)),
            Submessage::Gap(gap) => write_submessage(out, kind::GAP, |out| gap.write(out)),
        }
        if out.bytes.len() > DATAGRAM_BYTES && start > self.header_bytes {
            self.full.push(out.bytes[..start].to_vec());
            out.bytes.drain(self.header_bytes..start);
        }
    }

    /// Sends a change whole, and outside the reliable protocol.
    pub fn push_change(&mut self, channel: Channel, sequence: SequenceNumber, change: &Change) {
        self.push(&Submessage::Data(change.as_data(channel, sequence)));
    }

    #[must_use]
    pub fn into_datagrams(mut self) -> Vec<Vec<u8>> {
        if self.current.bytes.len() > self.header_bytes {
            self.full.push(self.current.bytes);
        }
        self.full
    }
}

fn write_submessage(out: &mut Output, kind: u8, body: impl FnOnce(&mut Output) -> u8) {
    out.put(&[kind, if out.order == ByteOrder::Little { LITTLE_ENDIAN } else { 0 }]);
    let flags_at = out.bytes.len() - 1;
    let flags = out.measured(body);
    out.bytes[flags_at] |= flags;
}
