//! Cuts a writer's samples into datagrams.

use super::history::Sample;
use crate::wire::{Datagram, HEADER_BYTES};
use crate::{
    ByteOrder, Channel, Data, DataFrag, EntityId, Gap, Guid, Heartbeat, HeartbeatFrag, SequenceNumber,
    SequenceSet, Submessage,
};

/// INFO_DST and INFO_TS.
const INFO_BYTES: usize = 16 + 12;
const DATA_BYTES: usize = 24;
const DATA_FRAG_BYTES: usize = 36;
const KEY_BYTES: usize = 24;
const HEARTBEAT_BYTES: usize = 32;

pub(super) struct Framer {
    datagram: Datagram,
    channel: Channel,
    most_bytes: usize,
    /// What goes with each payload.
    overhead: usize,
    heartbeat_count: u32,
}

impl Framer {
    pub(super) fn new(writer: Guid, most_bytes: usize) -> Self {
        Self {
            datagram: Datagram::new(writer.prefix, ByteOrder::Little, most_bytes.max(1_472)),
            channel: Channel { reader: EntityId::UNKNOWN, writer: writer.entity },
            most_bytes,
            overhead: HEADER_BYTES + INFO_BYTES + if writer.entity.is_keyed() { KEY_BYTES } else { 0 },
            heartbeat_count: 0,
        }
    }

    fn fragment_bytes(&self) -> usize {
        (self.most_bytes - self.overhead - DATA_FRAG_BYTES) & !3
    }

    pub(super) fn frames_for(&self, payload_bytes: usize) -> u32 {
        let is_whole = self.overhead + DATA_BYTES + payload_bytes <= self.most_bytes;
        if is_whole { 1 } else { payload_bytes.div_ceil(self.fragment_bytes()) as u32 }
    }

    pub(super) fn largest_datagram_for(&self, payload_bytes: usize, is_reliable: bool) -> usize {
        let heartbeat = if is_reliable { HEARTBEAT_BYTES } else { 0 };
        (self.overhead + DATA_BYTES + payload_bytes + heartbeat).min(self.most_bytes)
    }

    /// Starts a datagram for one reader, or for all at its address.
    pub(super) fn begin(&mut self, reader: Option<Guid>) {
        self.datagram.clear();
        self.channel.reader = reader.map_or(EntityId::UNKNOWN, |reader| reader.entity);
        reader.inspect(|reader| self.datagram.address_to(reader.prefix));
    }

    pub(super) fn bytes(&self) -> &[u8] {
        self.datagram.bytes()
    }

    /// A sample's first frame is 1.
    pub(super) fn put_frame(&mut self, sample: &Sample, number: u32) {
        if self.frames_for(sample.payload.len()) > 1 {
            return self.put_fragment(sample, self.fragment_bytes(), number);
        }
        self.datagram.stamp(sample.written);
        self.datagram.push(&Submessage::Data(self.data(sample)));
    }

    pub(super) fn put_fragment(&mut self, sample: &Sample, fragment_bytes: usize, number: u32) {
        // No fragment may be larger than its sample (clause 8.3.7.3.3).
        let fragment =
            DataFrag::of(&self.data(sample), fragment_bytes.min(sample.payload.len()) as u16, number);
        self.datagram.stamp(sample.written);
        fragment.into_iter().for_each(|fragment| self.datagram.push(&Submessage::DataFrag(fragment)));
    }

    pub(super) fn put_heartbeat_frag(&mut self, sequence: u64, last: u32) {
        self.heartbeat_count = self.heartbeat_count.wrapping_add(1);
        let channel = self.channel;
        let sequence = SequenceNumber(sequence);
        let count = self.heartbeat_count;
        self.datagram.push(&Submessage::HeartbeatFrag(HeartbeatFrag { channel, sequence, last, count }));
    }

    fn data<'a>(&self, sample: &'a Sample) -> Data<'a> {
        let Sample { sequence, key_hash, ref payload, .. } = *sample;
        Data { channel: self.channel, sequence: SequenceNumber(sequence), key_hash, alive: true, payload }
    }

    pub(super) fn has_room_for_heartbeat(&self) -> bool {
        self.bytes().len() + HEARTBEAT_BYTES <= self.most_bytes
    }

    pub(super) fn put_heartbeat(&mut self, (first, last): (u64, u64), wants_reply: bool) {
        self.heartbeat_count = self.heartbeat_count.wrapping_add(1);
        let first = SequenceNumber(first);
        let last = SequenceNumber(last);
        let count = self.heartbeat_count;
        self.datagram.push(&Submessage::Heartbeat(Heartbeat {
            channel: self.channel,
            first,
            last,
            count,
            wants_reply,
        }));
    }

    pub(super) fn put_gap(&mut self, gone: std::ops::Range<u64>) {
        let start = SequenceNumber(gone.start);
        let list = SequenceSet::new(SequenceNumber(gone.end), []);
        self.datagram.push(&Submessage::Gap(Gap { channel: self.channel, start, list }));
    }
}
