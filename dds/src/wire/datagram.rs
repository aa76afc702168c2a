//! Writes one message. Its buffer serves the next one too, so that sending need not allocate.

use std::time::Duration;

use super::cdr::{ByteOrder, Output};
use super::{EPROSIMA, HEADER_BYTES, LITTLE_ENDIAN, MAGIC, Submessage, VENDOR, VERSION, kind};
use crate::GuidPrefix;

pub(crate) struct Datagram {
    out: Output,
    /// Given if each sample must state whose it is.
    author: Option<GuidPrefix>,
}

impl Datagram {
    pub(crate) fn new(source: GuidPrefix, order: ByteOrder, capacity: usize) -> Self {
        let mut out = Output { bytes: Vec::with_capacity(capacity), order };
        [&MAGIC[..], &VERSION, &VENDOR, &source.0].into_iter().for_each(|field| out.put(field));
        Self { out, author: None }
    }

    /// Fast DDS's server takes only messages with its own vendor id, and samples with their identity.
    pub(crate) fn for_a_server(source: GuidPrefix) -> Self {
        let mut this = Self { author: Some(source), ..Self::new(source, ByteOrder::Little, 0) };
        this.out.bytes[6..8].copy_from_slice(&EPROSIMA);
        this
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.out.bytes
    }

    /// Leaves the header.
    pub(crate) fn clear(&mut self) {
        self.out.bytes.truncate(HEADER_BYTES);
    }

    pub(super) fn remove(&mut self, bytes: std::ops::Range<usize>) {
        self.out.bytes.drain(bytes);
    }

    pub(crate) fn address_to(&mut self, destination: GuidPrefix) {
        self.submessage(kind::INFO_DST, |out| {
            out.put(&destination.0);
            0
        });
    }

    pub(super) fn ascribe_to(&mut self, author: GuidPrefix, vendor: [u8; 2]) {
        self.submessage(kind::INFO_SRC, |out| {
            [&[0; 4][..], &VERSION, &vendor, &author.0].into_iter().for_each(|field| out.put(field));
            0
        });
    }

    /// When the samples that follow were written, from the Unix epoch.
    pub(crate) fn stamp(&mut self, time: Duration) {
        self.submessage(kind::INFO_TS, |out| {
            out.time(time);
            0
        });
    }

    pub(crate) fn push(&mut self, submessage: &Submessage) {
        let author = self.author;
        match submessage {
            Submessage::Data(data) => self.submessage(kind::DATA, |out| data.write(author, out)),
            Submessage::DataFrag(part) => self.submessage(kind::DATA_FRAG, |out| part.write(author, out)),
            Submessage::Heartbeat(beat) => self.submessage(kind::HEARTBEAT, |out| beat.write(out)),
            Submessage::HeartbeatFrag(beat) => self.submessage(kind::HEARTBEAT_FRAG, |out| beat.write(out)),
            Submessage::AckNack(acknack) => self.submessage(kind::ACKNACK, |out| acknack.write(out)),
            Submessage::NackFrag(nack) => self.submessage(kind::NACK_FRAG, |out| nack.write(out)),
            Submessage::Gap(gap) => self.submessage(kind::GAP, |out| gap.write(out)),
        }
    }

    /// `body` returns the flags.
    fn submessage(&mut self, kind: u8, body: impl FnOnce(&mut Output) -> u8) {
        let out = &mut self.out;
        out.put(&[kind, if out.order == ByteOrder::Little { LITTLE_ENDIAN } else { 0 }]);
        let flags_at = out.bytes.len() - 1;
        let flags = out.measured(body);
        out.bytes[flags_at] |= flags;
    }
}
