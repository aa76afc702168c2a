//! One W2RP writer's samples: whole and in time, or not at all.

use std::time::{Duration, Instant};

use super::pool::Pool;
use super::sink::{Incident, SampleInfo, Sink};
use crate::endpoint::clock::Now;
use crate::endpoint::matching::Match;
use crate::w2rp::{MOST_FRAGMENTS, Pace, Watch};
use crate::wire::Datagram;
use crate::{
    AckNack, Channel, DataFrag, HeartbeatFrag, NackFrag, Reassembly, SequenceNumber, SequenceSet, Submessage,
};

pub(super) struct Radio {
    pub(super) writer: Match,
    watch: Watch,
    /// The last sample that was delivered.
    delivered: Option<u64>,
    /// The highest fragment of a HEARTBEAT_FRAG that awaits its reply.
    asked: Option<u32>,
    count: u32,
}

impl Radio {
    pub(super) fn new(writer: Match, pace: Pace) -> Self {
        Self { watch: Watch::new(writer.guid, pace), writer, delivered: None, asked: None, count: 0 }
    }

    pub(super) fn update(&mut self, writer: Match, pace: Pace) {
        self.writer = writer;
        self.watch.pace = pace;
    }

    pub(super) fn handle_fragment(
        &mut self,
        (fragment, written): (&DataFrag, Option<Duration>),
        now: Now,
        pool: &mut Pool,
        sink: &mut impl Sink,
    ) {
        let writer = self.writer.guid;
        let sequence = fragment.sequence.0;
        let size = usize::from(fragment.fragment_bytes);
        if sequence > self.watch.sequence {
            let age = written.map(|written| now.unix.saturating_sub(written));
            let earlier = pool.get(writer, self.watch.sequence);
            let replaced = self.watch.begin(
                sequence,
                age.unwrap_or_default(),
                earlier.map(|held| &held.sample),
                now.instant,
            );
            replaced.into_iter().for_each(|warning| sink.warn(warning));
            pool.free_below(writer, sequence);
            let bytes = fragment.sample_bytes as usize;
            let is_fine = size < Reassembly::SMALLEST_FRAGMENT;
            if bytes > pool.sample_bytes {
                sink.count(Incident::TooLarge, 1);
            } else if is_fine && size < bytes || bytes.div_ceil(size) > MOST_FRAGMENTS {
                sink.count(Incident::Undecodable, 1);
            } else if let Some(held) = pool.take(writer, sequence, true) {
                held.written = written;
                held.sample.restart(fragment);
            }
        }
        // A fragment with another time stamp is of another sample, whatever its number says.
        if let Some(held) = pool.get(writer, sequence).filter(|held| held.written == written)
            && self.watch.takes(fragment.first_fragment, now.instant)
            && held.sample.insert(fragment).is_some()
            && let Some(payload) = held.sample.payload().filter(|_| held.sample.is_whole())
        {
            sink.count(
                Incident::Lost,
                self.delivered.replace(sequence).map_or(0, |last| sequence - last - 1),
            );
            sink.deliver(payload, &SampleInfo::new(writer, sequence, written));
            self.watch.is_delivered = true;
            pool.free_below(writer, sequence + 1);
        }
    }

    pub(super) fn handle_heartbeat(&mut self, heartbeat: &HeartbeatFrag) {
        self.asked = (heartbeat.sequence.0 == self.watch.sequence && self.writer.is_reliable)
            .then_some(heartbeat.last);
    }

    /// Warns and replies. Returns when to call it again.
    pub(super) fn serve(
        &mut self,
        channel: Channel,
        (pool, datagram): (&mut Pool, &mut Datagram),
        now: Instant,
        sink: &mut impl Sink,
    ) -> Option<Instant> {
        let sequence = SequenceNumber(self.watch.sequence);
        let sample = pool.get(self.writer.guid, sequence.0).map(|held| &held.sample);
        self.watch.review(sample, now).into_iter().for_each(|warning| sink.warn(warning));
        let mut count = || {
            self.count = self.count.wrapping_add(1);
            self.count
        };
        datagram.clear();
        match (self.asked.take(), sample) {
            (Some(_), _) if self.watch.is_delivered => {
                let missing = SequenceSet::new(sequence.next(), []);
                datagram.push(&Submessage::AckNack(AckNack {
                    channel,
                    missing,
                    count: count(),
                    wants_reply: false,
                }));
            }
            (Some(highest @ 1..), Some(sample)) => {
                for window in self.watch.windows(highest.min(sample.fragments())) {
                    let nack =
                        NackFrag::about(channel, sequence, window, |number| sample.lacks(number), count());
                    datagram.push(&Submessage::NackFrag(nack));
                }
            }
            _ => return self.watch.due(now),
        }
        sink.reply(datagram.bytes(), self.writer.address);
        self.watch.due(now)
    }
}
