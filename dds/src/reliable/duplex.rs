use std::time::Instant;

use crate::{Change, Channel, Origin, Outbox, ReliableReader, ReliableWriter, Submessage};

/// One builtin channel, in both directions.
#[derive(Debug)]
#[non_exhaustive]
pub struct Duplex {
    /// Sends this side's changes to the peer.
    pub writer: ReliableWriter,
    /// Receives the peer's changes.
    pub reader: ReliableReader,
}

impl Duplex {
    /// `is_fast_dds` is about the peer. Other stacks get a reader that opens [by the
    /// standard](ReliableReader::by_the_standard).
    pub fn new(channel: Channel, origin: Origin, is_fast_dds: bool) -> Self {
        let reader = ReliableReader::new(channel, origin);
        let reader = if is_fast_dds { reader } else { reader.by_the_standard() };
        Self { writer: ReliableWriter::new(channel, origin), reader }
    }

    /// Returns the changes that the submessage completes.
    pub fn handle(&mut self, submessage: &Submessage) -> Vec<Change> {
        match submessage {
            Submessage::AckNack(acknack) => self.writer.handle(acknack),
            Submessage::NackFrag(nack) => self.writer.handle_nack_frag(nack),
            _ => {}
        }
        self.reader.handle(submessage)
    }

    /// Puts what is due from the writer, and then from the reader, into `outbox`.
    pub fn transmit(&mut self, now: Instant, outbox: &mut Outbox) {
        self.writer.transmit(now, outbox);
        self.reader.transmit(now, outbox);
    }
}
