use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Instant;

use super::{LatestCount, Origin, Retry};
use crate::{
    AckNack, Change, Channel, DataFrag, Gap, Heartbeat, NackFrag, Outbox, SequenceNumber, SequenceSet,
    Submessage,
};

/// The most changes in flight, so that a long history does not overrun the reader's socket.
const WINDOW: u64 = 64;
const WINDOW_BYTES: usize = 48 << 10;
/// With its headers, a fragment fits the outbox's datagram. A larger change goes in fragments.
const FRAGMENT_BYTES: u16 = 1280;

/// Delivers changes to one reader, in order. It keeps a change until the reader acknowledges it,
/// or until a later one has the same key.
#[derive(Debug)]
pub struct ReliableWriter {
    channel: Channel,
    history: BTreeMap<SequenceNumber, Change>,
    latest_of_key: HashMap<[u8; 16], SequenceNumber>,
    next: SequenceNumber,
    first_unsent: SequenceNumber,
    /// False until a resumed writer has learnt how far its reader is.
    in_step: bool,
    requested: BTreeSet<SequenceNumber>,
    requested_fragments: BTreeMap<SequenceNumber, NackFrag>,
    heartbeat_wanted: bool,
    probe_wanted: bool,
    heartbeat_count: u32,
    acknack_count: LatestCount,
    retry: Retry,
}

impl ReliableWriter {
    /// With [`Origin::Resumed`], it sends no change until the reader has said how far it is.
    pub fn new(channel: Channel, origin: Origin) -> Self {
        Self {
            channel,
            history: BTreeMap::new(),
            latest_of_key: HashMap::new(),
            next: SequenceNumber(1),
            first_unsent: SequenceNumber(1),
            in_step: origin == Origin::Fresh,
            requested: BTreeSet::new(),
            requested_fragments: BTreeMap::new(),
            heartbeat_wanted: false,
            probe_wanted: false,
            heartbeat_count: origin.first_count(),
            acknack_count: LatestCount::default(),
            retry: Retry::default(),
        }
    }

    /// Queues a change for `transmit`. It replaces an unacknowledged one with the same key.
    pub fn write(&mut self, change: Change) {
        if let Some(key) = change.key_hash
            && let Some(replaced) = self.latest_of_key.insert(key, self.next)
        {
            self.history.remove(&replaced);
        }
        self.history.insert(self.next, change);
        self.next = self.next.next();
    }

    /// The number of changes that the reader has yet to acknowledge. The caller limits it.
    pub fn backlog(&self) -> usize {
        self.history.len()
    }

    /// Whether a change with this key awaits its acknowledgement.
    pub fn is_pending(&self, key_hash: [u8; 16]) -> bool {
        self.latest_of_key.contains_key(&key_hash)
    }

    /// Whether that change is a disposal, which a later write would replace before the reader has seen it.
    pub fn is_disposing(&self, key_hash: [u8; 16]) -> bool {
        let latest = self.latest_of_key.get(&key_hash).and_then(|number| self.history.get(number));
        latest.is_some_and(|change| !change.alive)
    }

    /// Makes the next `transmit` send a HEARTBEAT that asks for a reply, as a sign of life.
    pub fn request_heartbeat(&mut self) {
        self.probe_wanted = true;
    }

    /// Whether the writer knows where its reader is, and so sends changes as they are written.
    pub fn is_in_step(&self) -> bool {
        self.in_step
    }

    /// For a reader that has begun anew, and counts from the start.
    pub(crate) fn forget_counts(&mut self) {
        self.acknack_count = LatestCount::default();
    }

    /// Forgets what the reader has acknowledged, and notes what it asks for. A repeated or overtaken ACKNACK
    /// is ignored.
    pub fn handle(&mut self, acknack: &AckNack) {
        let base = acknack.missing.base();
        if !self.in_step && base.0 > 0 {
            self.resume_at(base);
        }
        // A reader cannot have what was never sent.
        if base > self.first_unsent || !self.acknack_count.advance(acknack.count) {
            return;
        }
        while let Some(oldest) = self.history.first_entry().filter(|oldest| *oldest.key() < base) {
            if let Some(key) = oldest.remove().key_hash {
                self.latest_of_key.remove(&key);
            }
            self.retry = Retry::default();
        }
        self.requested.retain(|number| (base.0..base.0 + SequenceSet::SPAN).contains(&number.0));
        self.requested.extend(acknack.missing.members().filter(|&missing| missing < self.first_unsent));
        self.heartbeat_wanted |= acknack.wants_reply;
    }

    /// Notes the fragments to send again. A change that is gone will be answered with a GAP.
    pub fn handle_nack_frag(&mut self, nack: &NackFrag) {
        if nack.sequence < self.first_unsent && self.history.contains_key(&nack.sequence) {
            self.requested_fragments.insert(nack.sequence, *nack);
        } else if nack.sequence < self.first_unsent && self.requested.len() < SequenceSet::SPAN as usize {
            self.requested.insert(nack.sequence);
        }
    }

    /// Puts the new and the requested changes into `outbox`, and a HEARTBEAT after them. At most 64 are in
    /// flight.
    pub fn transmit(&mut self, now: Instant, outbox: &mut Outbox) {
        let mut due = std::mem::take(&mut self.requested);
        let first = self.history.keys().next().copied().unwrap_or(self.next);
        if self.in_step && self.first_unsent < self.next {
            let unsent = self.first_unsent.max(first).0..self.window_end(first).0;
            self.first_unsent = self.first_unsent.max(SequenceNumber(unsent.end));
            due.extend(unsent.map(SequenceNumber));
        }
        let is_idle = due.is_empty() && self.requested_fragments.is_empty();
        let is_probe = std::mem::take(&mut self.probe_wanted);
        let heartbeat_wanted = std::mem::take(&mut self.heartbeat_wanted) || is_probe;
        if is_idle && !heartbeat_wanted && !self.retry.is_due(now) && !self.is_stalled() {
            return;
        }
        self.send_changes(&due, outbox);
        self.heartbeat_count = self.heartbeat_count.wrapping_add(1);
        let needs_reply = !self.history.is_empty() || !self.in_step;
        outbox.push(&Submessage::Heartbeat(Heartbeat {
            channel: self.channel,
            first: first.min(self.first_unsent),
            last: SequenceNumber(self.first_unsent.0 - 1),
            count: self.heartbeat_count,
            wants_reply: needs_reply || is_probe,
        }));
        if needs_reply {
            self.retry.schedule(now);
        }
    }

    /// When `transmit` will repeat its HEARTBEAT. `None` while it awaits no reply.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.retry.due
    }

    fn window_end(&self, first: SequenceNumber) -> SequenceNumber {
        let end = self.next.min(SequenceNumber(first.0 + WINDOW));
        let mut bytes = 0;
        let last_that_fits = self.history.range(..end).find(|(_, change)| {
            bytes += change.payload.len();
            bytes >= WINDOW_BYTES
        });
        last_that_fits.map_or(end, |(number, _)| number.next())
    }

    fn resume_at(&mut self, base: SequenceNumber) {
        self.in_step = true;
        self.next = base;
        self.first_unsent = base;
        self.retry = Retry::default();
        self.latest_of_key.clear();
        std::mem::take(&mut self.history).into_values().for_each(|change| self.write(change));
    }

    /// After a partial acknowledgement, the rest needs a HEARTBEAT and a timer of its own.
    fn is_stalled(&self) -> bool {
        !self.history.is_empty() && self.retry.due.is_none()
    }

    fn send_changes(&mut self, due: &BTreeSet<SequenceNumber>, outbox: &mut Outbox) {
        let channel = self.channel;
        let gone: Vec<_> = due.iter().copied().filter(|number| !self.history.contains_key(number)).collect();
        for run in gone.chunk_by(|a, b| a.next() == *b) {
            let list = SequenceSet::new(run[run.len() - 1].next(), []);
            outbox.push(&Submessage::Gap(Gap { channel, start: run[0], list }));
        }
        let nacks = std::mem::take(&mut self.requested_fragments);
        let sample = |&sequence| Some(self.history.get(&sequence)?.as_data(channel, sequence));
        let fragment = |data, number| DataFrag::of(&data, FRAGMENT_BYTES, number).map(Submessage::DataFrag);
        for data in due.iter().filter_map(sample) {
            if data.payload.len() <= FRAGMENT_BYTES.into() {
                outbox.push(&Submessage::Data(data));
            } else {
                (1..).map_while(|number| fragment(data, number)).for_each(|part| outbox.push(&part));
            }
        }
        for (data, nack) in nacks.iter().filter_map(|(number, nack)| Some((sample(number)?, nack))) {
            nack.missing().filter_map(|number| fragment(data, number)).for_each(|part| outbox.push(&part));
        }
    }
}
