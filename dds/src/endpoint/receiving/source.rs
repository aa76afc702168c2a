//! One writer's samples, each once and in order.

use std::time::{Duration, Instant};

use super::pool::Pool;
use super::sink::{Incident, SampleInfo, Sink};
use crate::endpoint::matching::Match;
use crate::reliable::{LatestCount, Retry};
use crate::wire::Datagram;
use crate::{
    AckNack, Channel, Data, DataFrag, Gap, Heartbeat, NackFrag, Reassembly, SequenceNumber, SequenceSet,
    Submessage,
};

const SPAN: u64 = SequenceSet::SPAN;
/// With their ACKNACK, so many NACK_FRAGs fit a frame.
const MOST_NACK_FRAGS: usize = 16;
/// A best-effort writer never completes a sample after its next but one has begun.
const MOST_INCOMPLETE: u64 = 2;

pub(super) struct Source {
    pub(super) writer: Match,
    expected: u64,
    /// The writer's last sample, once a HEARTBEAT has named it.
    announced: Option<u64>,
    /// Until then, what is skipped was never meant for this reader.
    has_delivered: bool,
    /// By their remainders: the samples after `expected` that will never come.
    passed: [bool; SPAN as usize],
    wants_acknack: bool,
    pub(super) acknack_count: u32,
    heartbeat_count: LatestCount,
    pub(super) retry: Retry,
}

impl Source {
    pub(super) fn new(writer: Match, first_count: u32) -> Self {
        Self {
            expected: 1,
            announced: None,
            has_delivered: false,
            passed: [false; _],
            wants_acknack: writer.is_reliable,
            acknack_count: first_count,
            heartbeat_count: LatestCount::default(),
            retry: Retry::default(),
            writer,
        }
    }

    /// Whether a sample need not wait for another.
    fn is_next(&self, sequence: u64) -> bool {
        let knows_start =
            self.announced.is_some() || !self.writer.pushes_history || self.writer.wants_history;
        !self.writer.is_reliable || sequence == self.expected && knows_start
    }

    pub(super) fn handle_data(
        &mut self,
        data: &Data,
        written: Option<Duration>,
        pool: &mut Pool,
        sink: &mut impl Sink,
    ) {
        let writer = self.writer.guid;
        let sequence = data.sequence.0;
        if sequence < self.expected {
            return;
        }
        if self.is_next(sequence) {
            self.deliver(sequence, written, data.alive.then_some(data.payload), sink);
            return self.advance(0, pool, sink);
        }
        self.note_hole_below(sequence);
        if pool.get(writer, sequence).is_none()
            && let Some(held) = pool.take(writer, sequence, false)
        {
            held.written = written;
            held.sample.fill(data);
        }
    }

    pub(super) fn handle_fragment(
        &mut self,
        fragment: &DataFrag,
        written: Option<Duration>,
        pool: &mut Pool,
        sink: &mut impl Sink,
    ) {
        let writer = self.writer.guid;
        let sequence = fragment.sequence.0;
        if sequence < self.expected {
            return;
        }
        if usize::from(fragment.fragment_bytes) < Reassembly::SMALLEST_FRAGMENT {
            return self.refuse(sequence, Incident::Undecodable, pool, sink);
        }
        if pool.get(writer, sequence).is_none() {
            if !self.writer.is_reliable {
                pool.free_below(writer, (sequence + 1).saturating_sub(MOST_INCOMPLETE));
            } else if sequence > self.expected {
                self.note_hole_below(sequence);
            }
            let Some(held) = pool.take(writer, sequence, self.is_next(sequence)) else { return };
            held.sample.restart(fragment);
        }
        let Some(held) = pool.get(writer, sequence) else { return };
        held.written = held.written.or(written);
        if held.sample.insert(fragment).is_some() && held.sample.is_whole() && self.is_next(sequence) {
            self.advance(sequence, pool, sink);
        }
    }

    /// A stock writer's next HEARTBEAT may be seconds away, so a hole is asked for without one.
    fn note_hole_below(&mut self, sequence: u64) {
        self.announced = self.announced.map(|last| last.max(sequence - 1));
        self.wants_acknack |= self.retry.due.is_none();
    }

    /// For a sample that cannot be taken. Later ones must not wait for it.
    pub(super) fn refuse(
        &mut self,
        sequence: u64,
        incident: Incident,
        pool: &mut Pool,
        sink: &mut impl Sink,
    ) {
        if sequence >= self.expected && self.is_next(sequence) {
            sink.count(incident, 1);
            self.deliver(sequence, None, None, sink);
            self.advance(0, pool, sink);
        }
    }

    pub(super) fn handle_heartbeat(&mut self, heartbeat: &Heartbeat, pool: &mut Pool, sink: &mut impl Sink) {
        if !self.heartbeat_count.advance(heartbeat.count) {
            return;
        }
        let mut first = heartbeat.first.0;
        let last = heartbeat.last.0;
        if self.announced.replace(last).is_none() && self.writer.pushes_history && !self.writer.wants_history
        {
            first = pool.of(self.writer.guid).map(|held| held.sequence).fold(last + 1, u64::min);
        }
        self.advance(first, pool, sink);
        self.wants_acknack |= heartbeat.wants_reply || last >= self.expected;
    }

    pub(super) fn handle_gap(&mut self, gap: &Gap, pool: &mut Pool, sink: &mut impl Sink) {
        let end = gap.list.base().0;
        self.advance(if gap.start.0 <= self.expected { end } else { 0 }, pool, sink);
        let window = self.expected..self.expected + SPAN;
        let run = gap.start.0.max(window.start)..end.min(window.end);
        for sequence in
            run.chain(gap.list.members().map(|member| member.0)).filter(|number| window.contains(number))
        {
            self.passed[(sequence % SPAN) as usize] = true;
        }
        self.advance(0, pool, sink);
    }

    /// Gives up on what is missing below `first`, and delivers all that no longer has to wait.
    fn advance(&mut self, first: u64, pool: &mut Pool, sink: &mut impl Sink) {
        loop {
            let limit = first.max(self.expected);
            let whole = pool.of(self.writer.guid).filter(|held| held.sample.is_whole());
            match whole
                .filter(|held| (self.expected..=limit).contains(&held.sequence))
                .min_by_key(|held| held.sequence)
            {
                Some(held) => self.deliver(held.sequence, held.written, held.sample.payload(), sink),
                None if self.expected < first => self.skip_to(first, sink),
                None if self.passed[(self.expected % SPAN) as usize] => self.skip_to(self.expected + 1, sink),
                None => return pool.free_below(self.writer.guid, self.expected),
            }
        }
    }

    fn skip_to(&mut self, sequence: u64, sink: &mut impl Sink) {
        if self.has_delivered && sequence > self.expected {
            sink.count(Incident::Lost, sequence - self.expected);
        }
        self.move_to(sequence);
    }

    fn move_to(&mut self, sequence: u64) {
        for number in self.expected..sequence.min(self.expected + SPAN) {
            self.passed[(number % SPAN) as usize] = false;
        }
        self.expected = sequence;
    }

    /// Without a payload, it only moves on.
    fn deliver(
        &mut self,
        sequence: u64,
        written: Option<Duration>,
        payload: Option<&[u8]>,
        sink: &mut impl Sink,
    ) {
        self.skip_to(sequence, sink);
        payload
            .inspect(|payload| sink.deliver(payload, &SampleInfo::new(self.writer.guid, sequence, written)));
        self.move_to(sequence + 1);
        self.has_delivered = true;
        self.retry.attempts = 0;
    }

    /// Puts what it has to say into `datagram`. Returns whether there is anything.
    pub(super) fn reply(
        &mut self,
        channel: Channel,
        pool: &Pool,
        now: Instant,
        datagram: &mut Datagram,
    ) -> bool {
        let is_satisfied = self.announced.is_some_and(|last| last < self.expected);
        if is_satisfied {
            self.retry = Retry::default();
        }
        if !std::mem::take(&mut self.wants_acknack) && !self.retry.is_due(now) {
            return false;
        }
        let wanted = self.expected..(self.announced.unwrap_or(0) + 1).min(self.expected + SPAN);
        let mut is_absent = self.passed.map(|passed| !passed);
        let mut count = || {
            self.acknack_count = self.acknack_count.wrapping_add(1);
            self.acknack_count
        };
        let begun = || pool.of(self.writer.guid).filter(|held| wanted.contains(&held.sequence));
        begun().for_each(|held| is_absent[(held.sequence % SPAN) as usize] = false);
        for held in begun().filter(|held| !held.sample.is_whole()).take(MOST_NACK_FRAGS) {
            let nack = NackFrag::new(channel, SequenceNumber(held.sequence), held.sample.missing(), count());
            datagram.push(&Submessage::NackFrag(nack));
        }
        let absent = wanted.clone().filter(|number| is_absent[(number % SPAN) as usize]).map(SequenceNumber);
        // Fast DDS sends a HEARTBEAT at once only for the base 0 with which it opens itself.
        let opens = self.announced.is_none() && self.expected == 1 && self.writer.is_fast_dds;
        let missing = SequenceSet::new(SequenceNumber(if opens { 0 } else { self.expected }), absent);
        datagram.push(&Submessage::AckNack(AckNack {
            channel,
            missing,
            count: count(),
            wants_reply: !is_satisfied,
        }));
        if !is_satisfied {
            self.retry.schedule(now);
        }
        true
    }
}
