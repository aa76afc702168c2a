use std::collections::BTreeMap;
use std::time::Instant;

use super::{LatestCount, Origin, Reassembly, Retry};
use crate::{
    AckNack, Change, Channel, Data, DataFrag, Gap, Heartbeat, NackFrag, Outbox, SequenceNumber, SequenceSet,
    Submessage,
};

/// The most that waits for an earlier change. What does not fit is asked for again.
const REORDER_BYTES: usize = 64 << 10;

/// Receives one writer's changes, each once and in order.
#[derive(Debug)]
pub struct ReliableReader {
    channel: Channel,
    expected: SequenceNumber,
    /// Arrivals from `expected` on. `None` stands for a change that will never come.
    early: BTreeMap<SequenceNumber, Option<Change>>,
    partial: BTreeMap<SequenceNumber, Reassembly>,
    /// The writer's last change, once a HEARTBEAT has named it.
    announced: Option<SequenceNumber>,
    first_base: SequenceNumber,
    acknack_wanted: bool,
    acknack_count: u32,
    heartbeat_count: LatestCount,
    retry: Retry,
}

impl ReliableReader {
    /// A larger sample is passed over, so that later ones arrive.
    pub const SAMPLE_BYTES: u32 = 60 << 10;

    /// A reader that has nothing yet. Its first `transmit` asks the writer for a HEARTBEAT.
    pub fn new(channel: Channel, origin: Origin) -> Self {
        Self {
            channel,
            expected: SequenceNumber(1),
            early: BTreeMap::new(),
            partial: BTreeMap::new(),
            announced: None,
            // It tells Fast DDS that this reader has nothing, whatever it acknowledged before.
            first_base: SequenceNumber(0),
            acknack_wanted: true,
            acknack_count: origin.first_count(),
            heartbeat_count: LatestCount::default(),
            retry: Retry::default(),
        }
    }

    /// For a writer that refuses the ACKNACK of base 0 with which Fast DDS opens, as Cyclone does.
    #[must_use]
    pub fn by_the_standard(self) -> Self {
        Self { first_base: SequenceNumber(1), ..self }
    }

    /// Begins anew if the writer has: it then names less than has come. Returns whether it did.
    pub(crate) fn follow_restart(&mut self, heartbeat: &Heartbeat) -> bool {
        let has_restarted = heartbeat.last.next() < self.expected;
        if has_restarted {
            let Self { channel, first_base, acknack_count, .. } = *self;
            *self = Self { first_base, acknack_count, ..Self::new(channel, Origin::Fresh) };
        }
        has_restarted
    }

    /// Takes a submessage from the writer, and returns the changes that it completes.
    #[must_use]
    pub fn handle(&mut self, submessage: &Submessage) -> Vec<Change> {
        let mut ready = Vec::new();
        match submessage {
            Submessage::Data(data) => self.handle_data(data),
            Submessage::DataFrag(fragment) => self.handle_fragment(fragment),
            Submessage::Heartbeat(heartbeat) => self.handle_heartbeat(heartbeat, &mut ready),
            Submessage::Gap(gap) => self.handle_gap(gap, &mut ready),
            Submessage::AckNack(_) | Submessage::NackFrag(_) | Submessage::HeartbeatFrag(_) => {}
        }
        while let Some(change) = self.early.remove(&self.expected) {
            ready.extend(change);
            self.expected = self.expected.next();
        }
        self.partial.retain(|number, _| *number >= self.expected && !self.early.contains_key(number));
        if !ready.is_empty() {
            self.retry.attempts = 0;
        }
        ready
    }

    /// Puts an ACKNACK into `outbox` if one is due, after a NACK_FRAG for each incomplete sample.
    pub fn transmit(&mut self, now: Instant, outbox: &mut Outbox) {
        let satisfied = self.is_up_to_date();
        if satisfied {
            self.retry = Retry::default();
        }
        if !std::mem::take(&mut self.acknack_wanted) && !self.retry.is_due(now) {
            return;
        }
        let missing = match self.announced {
            None => SequenceSet::new(self.first_base, []),
            Some(last) => {
                let wanted = (self.expected.0..self.window_end().min(last.next()).0).map(SequenceNumber);
                let is_absent =
                    |number: &_| !self.early.contains_key(number) && !self.partial.contains_key(number);
                SequenceSet::new(self.expected, wanted.filter(is_absent))
            }
        };
        let mut count = || {
            self.acknack_count = self.acknack_count.wrapping_add(1);
            self.acknack_count
        };
        let channel = self.channel;
        for (&sequence, sample) in &self.partial {
            outbox.push(&Submessage::NackFrag(NackFrag::new(channel, sequence, sample.missing(), count())));
        }
        outbox.push(&Submessage::AckNack(AckNack {
            channel,
            missing,
            count: count(),
            wants_reply: !satisfied,
        }));
        if !satisfied {
            self.retry.schedule(now);
        }
    }

    /// When `transmit` will ask again. `None` while no request is open.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.retry.due
    }

    /// Whether it has all that the writer's last HEARTBEAT named.
    pub fn is_up_to_date(&self) -> bool {
        self.announced.is_some_and(|last| last < self.expected)
    }

    /// The memory of what has arrived and cannot be delivered yet.
    pub fn buffered_bytes(&self) -> usize {
        let early = self.early.values().flatten().map(|change| change.payload.len());
        early.chain(self.partial.values().map(Reassembly::size)).sum()
    }

    /// Frees that memory. The changes are asked for again.
    pub fn shed(&mut self) {
        self.early.retain(|_, change| change.is_none());
        self.partial.clear();
    }

    fn window_end(&self) -> SequenceNumber {
        SequenceNumber(self.expected.0 + SequenceSet::SPAN)
    }

    fn is_in_window(&self, number: SequenceNumber) -> bool {
        (self.expected..self.window_end()).contains(&number)
    }

    fn has_room_for(&self, number: SequenceNumber, bytes: usize) -> bool {
        let fits = number == self.expected || self.buffered_bytes() + bytes <= REORDER_BYTES;
        fits && self.is_in_window(number) && !self.early.contains_key(&number)
    }

    fn handle_data(&mut self, data: &Data) {
        if self.has_room_for(data.sequence, data.payload.len()) {
            self.early.insert(data.sequence, Some(data.into()));
        }
    }

    fn handle_fragment(&mut self, fragment: &DataFrag) {
        let number = fragment.sequence;
        if fragment.sample_bytes > Self::SAMPLE_BYTES {
            return self.pass_over(number);
        }
        if self.partial.contains_key(&number) || self.has_room_for(number, fragment.sample_bytes as usize) {
            let sample = self.partial.entry(number).or_insert_with(|| Reassembly::new(fragment));
            self.early.extend(sample.add(fragment).map(|whole| (number, Some(whole))));
        }
    }

    fn handle_heartbeat(&mut self, heartbeat: &Heartbeat, ready: &mut Vec<Change>) {
        if self.heartbeat_count.advance(heartbeat.count) {
            self.skip_to(heartbeat.first, ready);
            self.announced = Some(heartbeat.last);
            self.acknack_wanted |= heartbeat.wants_reply || heartbeat.last >= self.expected;
        }
    }

    fn handle_gap(&mut self, gap: &Gap, ready: &mut Vec<Change>) {
        if gap.start <= self.expected {
            self.skip_to(gap.list.base(), ready);
        }
        let run = gap.start.max(self.expected).0..gap.list.base().min(self.window_end()).0;
        run.map(SequenceNumber).chain(gap.list.members()).for_each(|number| self.pass_over(number));
    }

    fn pass_over(&mut self, number: SequenceNumber) {
        if self.is_in_window(number) {
            self.early.entry(number).or_insert(None);
        }
    }

    /// Gives up on what is missing below `first`, and delivers what did arrive.
    fn skip_to(&mut self, first: SequenceNumber, ready: &mut Vec<Change>) {
        let later = self.early.split_off(&first);
        ready.extend(std::mem::replace(&mut self.early, later).into_values().flatten());
        self.expected = self.expected.max(first);
    }
}
