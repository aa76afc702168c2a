//! The readers at one address. They share each datagram, and one stream.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::history::History;
use super::receipt::Receipt;
use super::store::Store;
use super::timetable::{Timetable, Window};
use super::wire::{Frame, Wire};
use crate::endpoint::clock::Now;
use crate::reliable::Retry;

/// Repairs go in bursts of so many frames, which a reader's socket has room for.
const BURST: usize = 64;
/// A reader reports a hole unasked. To confirm each sample as well would double the datagrams and the
/// wake-ups of a fast writer, and delay the next sample.
const ASK_EVERY: Duration = Duration::from_millis(25);

/// A sample that waits for its release.
#[derive(Debug, Clone, Copy)]
pub(super) struct Owed {
    pub(super) window: Window,
    pub(super) misses: u32,
}

pub(super) struct Outlet {
    pub(super) address: SocketAddr,
    /// Best-effort readers have none.
    pub(super) receipts: Vec<Receipt>,
    pub(super) timetable: Timetable,
    pub(super) owed: Option<Owed>,
    /// The last sample that its readers may know of.
    pub(super) sent: u64,
    /// The last release whose one spare frame is used.
    last_spare: u64,
    /// The last sample whose confirmation it has asked for, and when.
    asked: Option<(u64, Instant)>,
    /// For HEARTBEATs.
    retry: Retry,
}

impl Outlet {
    pub(super) fn new(address: SocketAddr, sent: u64) -> Self {
        let (receipts, timetable, retry) = Default::default();
        Self { address, receipts, timetable, owed: None, sent, last_spare: 0, asked: None, retry }
    }

    pub(super) fn is_acknowledged(&self) -> bool {
        self.receipts.iter().all(|receipt| receipt.has_all_up_to(self.sent))
    }

    /// Whether a recent question has its answer.
    fn is_freshly_confirmed(&self, now: Instant) -> bool {
        self.asked.is_some_and(|(sample, time)| {
            now < time + ASK_EVERY && self.receipts.iter().all(|receipt| receipt.has_all_up_to(sample))
        })
    }

    /// Has the last sample confirmed without delay. Returns whether that takes a HEARTBEAT.
    pub(super) fn ask(&mut self, now: Instant) -> bool {
        let is_needed = !self.is_acknowledged() && self.asked.is_some_and(|(sample, _)| sample < self.sent);
        if is_needed {
            self.asked = Some((self.sent, now));
            self.receipts.iter_mut().for_each(|receipt| receipt.wants_heartbeat = true);
        }
        is_needed
    }

    /// Sends the newest sample: at once, or in `window`.
    pub(super) fn send_sample(
        &mut self,
        store: &mut Store,
        window: Option<Window>,
        now: Now,
        wire: &mut impl Wire,
    ) {
        let Store { history, framer, counters, .. } = store;
        let Some(sample) = history.get(history.last) else { return };
        let release = window.map(|window| window.release);
        // FRER stands in for the protocol once that has delivered all earlier samples. A stock reader expects both.
        let is_redundant =
            self.timetable.at(release.unwrap_or(now.ptp)).is_some_and(|schedule| schedule.redundant);
        if is_redundant && self.is_acknowledged() && self.receipts.iter().all(|receipt| receipt.is_takt) {
            self.receipts.iter_mut().for_each(|receipt| receipt.next = sample.sequence + 1);
        }
        self.sent = sample.sequence;
        self.timetable.last_release = release.unwrap_or(now.ptp);
        let asks = !self.is_acknowledged() && (is_redundant || !self.is_freshly_confirmed(now.instant));
        if asks {
            self.asked = Some((self.sent, now.instant));
        }
        let frames = framer.frames_for(sample.payload.len());
        let mut needs_heartbeat = !self.receipts.is_empty();
        for number in 1..=frames {
            framer.begin(None);
            framer.put_frame(sample, number);
            if number == frames && needs_heartbeat && framer.has_room_for_heartbeat() {
                framer.put_heartbeat(self.range(history), asks);
                needs_heartbeat = false;
            }
            if !wire.send(self.frame(framer.bytes(), release, now)) {
                counters.send_failures += 1;
                break;
            }
        }
        self.retry = Retry::default();
        self.receipts.iter_mut().for_each(|receipt| receipt.wants_heartbeat = needs_heartbeat);
        if !self.is_acknowledged() {
            self.retry.schedule(now.instant);
        }
        if self.has_spare_work(now.instant) && release.is_none_or(|release| release > self.last_spare) {
            self.send_spare(store, release, now, wire);
        }
    }

    /// Sends the repairs and HEARTBEATs that are due. Returns when to call it again.
    pub(super) fn serve(&mut self, store: &mut Store, now: Now, wire: &mut impl Wire) -> Option<Instant> {
        if self.is_acknowledged() {
            self.retry = Retry::default();
        } else if self.retry.due.is_none() {
            self.retry.schedule(now.instant);
        }
        if !self.has_spare_work(now.instant) {
            return self.retry.due;
        }
        // While samples follow each other, their releases carry the spare frames too.
        let period = self.timetable.at(now.ptp).map_or(0, |schedule| schedule.period_ns);
        let taken = self.owed.map_or(self.timetable.last_release + period, |owed| owed.window.release);
        match self.timetable.window_after(now.ptp, taken.max(self.last_spare)) {
            Some(window) if now.ptp < window.opens => return Some(now.instant_of(window.opens)),
            Some(window) => self.send_spare(store, Some(window.release), now, wire),
            None => {
                for _ in 0..BURST {
                    if self.has_spare_work(now.instant) {
                        self.send_spare(store, None, now, wire);
                    }
                }
            }
        }
        if self.has_spare_work(now.instant) { Some(now.instant) } else { self.retry.due }
    }

    /// When `serve` has something to do, at the earliest.
    pub(super) fn due(&self, now: Instant) -> Option<Instant> {
        if self.has_spare_work(now) { Some(now) } else { self.retry.due }
    }

    fn has_spare_work(&self, now: Instant) -> bool {
        self.retry.is_due(now)
            || self.receipts.iter().any(|receipt| receipt.wants_heartbeat || receipt.has_repairs())
    }

    /// One frame: a repair, or else a HEARTBEAT.
    fn send_spare(&mut self, store: &mut Store, release: Option<u64>, now: Now, wire: &mut impl Wire) {
        let Store { history, framer, counters, .. } = store;
        self.last_spare = release.unwrap_or(self.last_spare);
        if let Some(place) = self.receipts.iter().position(Receipt::has_repairs) {
            let receipt = &mut self.receipts[place];
            framer.begin(Some(receipt.reader));
            receipt.repair(history, self.sent, framer);
            counters.repairs += 1;
            // The reader's reply to it says what the repairs have left.
            let is_last = !receipt.has_repairs();
            receipt.wants_heartbeat = is_last && !framer.has_room_for_heartbeat();
            if is_last && framer.has_room_for_heartbeat() {
                framer.put_heartbeat(self.range(history), true);
            }
            self.receipts[place..].rotate_left(1);
            self.retry = Retry::default();
        } else {
            framer.begin(None);
            framer.put_heartbeat(self.range(history), !self.is_acknowledged());
            self.receipts.iter_mut().for_each(|receipt| receipt.wants_heartbeat = false);
            self.retry.due = None;
        }
        if !self.is_acknowledged() {
            self.retry.schedule(now.instant);
        }
        counters.send_failures += u64::from(!wire.send(self.frame(framer.bytes(), release, now)));
    }

    /// The samples that a HEARTBEAT offers.
    fn range(&self, history: &History) -> (u64, u64) {
        let lacking = self.receipts.iter().map(|receipt| receipt.next).min().unwrap_or(u64::MAX);
        let first = history.from(lacking).map_or(u64::MAX, |sample| sample.sequence);
        (first.min(self.sent + 1), self.sent)
    }

    fn frame<'a>(&'a self, datagram: &'a [u8], release: Option<u64>, now: Now) -> Frame<'a> {
        Frame { datagram, to: self.address, schedule: self.timetable.at(release.unwrap_or(now.ptp)), release }
    }
}
