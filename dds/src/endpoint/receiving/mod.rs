//! A reader's side of the protocol. No I/O, and no allocation for a sample.

mod pool;
mod radio;
mod sink;
mod source;

use std::time::Instant;

use self::pool::Pool;
use self::radio::Radio;
pub use self::sink::SampleInfo;
pub(crate) use self::sink::{Incident, Sink};
use self::source::Source;
use super::clock::Now;
use super::matching::Match;
use crate::wire::Datagram;
use crate::{ByteOrder, Channel, EntityId, Envelope, Guid, Submessage};

pub(crate) struct Receiving {
    guid: Guid,
    sources: Vec<Source>,
    /// The writers that use W2RP.
    radios: Vec<Radio>,
    pool: Pool,
    datagram: Datagram,
    /// Above every count that has been sent: a writer that is found again may remember those.
    first_count: u32,
}

impl Receiving {
    pub(crate) fn new(guid: Guid, sample_bytes: usize) -> Self {
        let datagram = Datagram::new(guid.prefix, ByteOrder::Little, 1_472);
        Self {
            guid,
            sources: Vec::new(),
            radios: Vec::new(),
            pool: Pool::new(sample_bytes),
            datagram,
            first_count: 0,
        }
    }

    pub(crate) fn set_matches(&mut self, writers: Vec<Match>) {
        let is_gone =
            |source: &mut Source| writers.iter().all(|writer| writer.identity() != source.writer.identity());
        for gone in self.sources.extract_if(.., is_gone) {
            self.pool.free_below(gone.writer.guid, u64::MAX);
            self.first_count = self.first_count.max(gone.acknack_count);
        }
        let is_gone =
            |radio: &mut Radio| writers.iter().all(|writer| writer.identity() != radio.writer.identity());
        self.radios.extract_if(.., is_gone).for_each(|gone| self.pool.free_below(gone.writer.guid, u64::MAX));
        for writer in writers {
            if let Some(pace) = writer.pace {
                match self.radios.iter_mut().find(|radio| radio.writer.guid == writer.guid) {
                    Some(radio) => radio.update(writer, pace),
                    None => self.radios.push(Radio::new(writer, pace)),
                }
                continue;
            }
            match self.sources.iter_mut().find(|source| source.writer.guid == writer.guid) {
                Some(source) => source.writer = writer,
                None => self.sources.push(Source::new(writer, self.first_count)),
            }
        }
    }

    /// Call `serve` next.
    pub(crate) fn handle(&mut self, datagram: &[u8], now: Now, sink: &mut impl Sink) {
        for envelope in crate::decode(datagram) {
            match envelope {
                Ok(envelope) => self.handle_submessage(&envelope, now, sink),
                // An empty one only wakes the thread.
                Err(_) => sink.count(Incident::Undecodable, (!datagram.is_empty()).into()),
            }
        }
    }

    fn handle_submessage(&mut self, envelope: &Envelope, now: Now, sink: &mut impl Sink) {
        let Envelope { source, destination, ref submessage, written } = *envelope;
        let channel = submessage.channel();
        let is_ours = destination.is_none_or(|prefix| prefix == self.guid.prefix)
            && [EntityId::UNKNOWN, self.guid.entity].contains(&channel.reader);
        let writer = Guid { prefix: source, entity: channel.writer };
        match (self.radios.iter_mut().find(|radio| is_ours && radio.writer.guid == writer), submessage) {
            (Some(radio), Submessage::DataFrag(fragment)) => {
                return radio.handle_fragment((fragment, written), now, &mut self.pool, sink);
            }
            (Some(radio), Submessage::HeartbeatFrag(heartbeat)) => return radio.handle_heartbeat(heartbeat),
            _ => {}
        }
        let Some(source) = self.sources.iter_mut().find(|source| is_ours && source.writer.guid == writer)
        else {
            return;
        };
        let pool = &mut self.pool;
        match submessage {
            Submessage::Data(data) if data.payload.len() > pool.sample_bytes => {
                source.refuse(data.sequence.0, Incident::TooLarge, pool, sink);
            }
            Submessage::DataFrag(fragment) if fragment.sample_bytes as usize > pool.sample_bytes => {
                source.refuse(fragment.sequence.0, Incident::TooLarge, pool, sink);
            }
            Submessage::Data(data) => source.handle_data(data, written, pool, sink),
            Submessage::DataFrag(fragment) => source.handle_fragment(fragment, written, pool, sink),
            Submessage::Heartbeat(beat) if source.writer.is_reliable => {
                source.handle_heartbeat(beat, pool, sink)
            }
            Submessage::Gap(gap) if source.writer.is_reliable => source.handle_gap(gap, pool, sink),
            _ => {}
        }
    }

    /// Sends the replies that are due. Returns when to call it again.
    pub(crate) fn serve(&mut self, now: Now, sink: &mut impl Sink) -> Option<Instant> {
        for source in self.sources.iter_mut().filter(|source| source.writer.is_reliable) {
            let channel = Channel { reader: self.guid.entity, writer: source.writer.guid.entity };
            self.datagram.clear();
            self.datagram.address_to(source.writer.guid.prefix);
            if source.reply(channel, &self.pool, now.instant, &mut self.datagram) {
                sink.reply(self.datagram.bytes(), source.writer.address);
            }
        }
        let shaped = self.radios.iter_mut().filter_map(|radio| {
            let channel = Channel { reader: self.guid.entity, writer: radio.writer.guid.entity };
            radio.serve(channel, (&mut self.pool, &mut self.datagram), now.instant, sink)
        });
        self.sources.iter().filter_map(|source| source.retry.due).chain(shaped).min()
    }
}
