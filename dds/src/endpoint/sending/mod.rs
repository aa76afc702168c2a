//! A writer's side of the protocol. No I/O, and no allocation for a sample.

mod framer;
mod history;
mod outlet;
mod radio;
mod receipt;
mod store;
mod timetable;
mod wire;

use std::collections::BTreeSet;
use std::time::Instant;

use self::framer::Framer;
use self::history::History;
use self::outlet::{Outlet, Owed};
use self::radio::Radio;
use self::receipt::Receipt;
use self::store::Store;
pub use self::store::WriterCounters;
pub(crate) use self::timetable::{Launcher, Window};
pub(crate) use self::wire::{Frame, Wire};
use super::clock::Now;
use super::matching::Match;
use super::warnings::Warnings;
use crate::w2rp::{MOST_FRAGMENTS, Pace, Sender, W2rp};
use crate::{Envelope, Guid, Schedule, Submessage};

/// A sample is given up after so many windows.
pub(super) const MOST_MISSES: u32 = 3;

/// Why a writer's largest sample does not fit its stream.
#[derive(Debug, thiserror::Error)]
pub(super) enum Misfit {
    #[error("only one of the writer and its stream is meant for W2RP")]
    Protocol,
    #[error("the writer has {needed} bytes, and its stream {granted}")]
    SampleBytes { needed: usize, granted: usize },
    #[error(
        "the writer needs {frames} frames of {bytes} bytes, and its stream has {granted_frames} of {granted_bytes}"
    )]
    Frames { frames: u32, bytes: usize, granted_frames: u32, granted_bytes: u32 },
}

pub(crate) struct Sending {
    store: Store,
    outlets: Vec<Outlet>,
    /// With W2RP these take the place of the outlets.
    radios: Vec<Radio>,
    /// The identities of its readers.
    lives: BTreeSet<(Guid, u64)>,
    w2rp: Option<(W2rp, Pace)>,
    sample_bytes: usize,
    /// Whether a sample has missed all its windows at some outlet.
    has_given_up: bool,
}

impl Sending {
    /// `room` is the history's, in samples of each instance and of all.
    pub(crate) fn new(guid: Guid, room: (usize, usize), sample_bytes: usize, datagram_bytes: usize) -> Self {
        let history = History::new(room, sample_bytes);
        let framer = Framer::new(guid, datagram_bytes);
        let store =
            Store { history, framer, counters: WriterCounters::default(), warnings: Warnings::default() };
        Self {
            store,
            outlets: Vec::new(),
            radios: Vec::new(),
            lives: BTreeSet::new(),
            w2rp: None,
            sample_bytes,
            has_given_up: false,
        }
    }

    /// Before it has any reader.
    pub(crate) fn with_w2rp(self, w2rp: Option<(W2rp, Pace)>) -> Self {
        Self { w2rp, ..self }
    }

    pub(crate) fn warnings(&mut self) -> &mut Warnings {
        &mut self.store.warnings
    }

    pub(super) fn abandon(&mut self, now: Instant) {
        for radio in &mut self.radios {
            let warning = radio.sender.abandon(now);
            radio.report(warning, &mut self.store);
        }
    }

    pub(super) fn counters(&mut self) -> &mut WriterCounters {
        &mut self.store.counters
    }

    pub(super) fn check_fit(&self, schedule: &Schedule, is_reliable: bool) -> Result<(), Misfit> {
        match (schedule.shaping, self.w2rp) {
            (None, None) => {}
            (Some(shaping), Some(_)) => {
                let granted =
                    (shaping.sample_bytes as usize).min(MOST_FRAGMENTS * usize::from(shaping.fragment_bytes));
                let needed = self.sample_bytes;
                return if needed > granted { Err(Misfit::SampleBytes { needed, granted }) } else { Ok(()) };
            }
            _ => return Err(Misfit::Protocol),
        }
        // Ethernet with its tag and checksum, IP and UDP.
        let headers = 22 + if schedule.destination.is_ipv4() { 20 } else { 40 } + 8;
        let frames = self.store.framer.frames_for(self.sample_bytes) + u32::from(is_reliable);
        let bytes = headers + self.store.framer.largest_datagram_for(self.sample_bytes, is_reliable);
        if frames > schedule.frames || bytes > schedule.frame_bytes as usize {
            return Err(Misfit::Frames {
                frames,
                bytes,
                granted_frames: schedule.frames,
                granted_bytes: schedule.frame_bytes,
            });
        }
        Ok(())
    }

    /// A reader that has restarted under its GUID has acknowledged nothing, and counts from the start.
    fn forget_earlier_lives(&mut self, readers: &[Match]) {
        let earlier = std::mem::replace(&mut self.lives, readers.iter().map(Match::identity).collect());
        for &(gone, _) in earlier.difference(&self.lives) {
            self.radios.retain(|radio| radio.reader != gone);
            for outlet in &mut self.outlets {
                outlet.receipts.retain(|receipt| receipt.reader != gone);
            }
        }
    }

    pub(crate) fn set_matches(&mut self, readers: &[Match], launcher: Option<Launcher>, now: Now) {
        self.forget_earlier_lives(readers);
        if let Some((settings, own)) = self.w2rp {
            let mut earlier = std::mem::take(&mut self.radios);
            for reader in readers {
                let known = earlier.iter().position(|radio| radio.reader == reader.guid);
                let mut radio = known
                    .map_or_else(|| Radio::new(reader, settings, own), |place| earlier.swap_remove(place));
                radio.update(reader);
                self.radios.push(radio);
            }
            return;
        }
        let last = self.store.history.last;
        let mut receipts: Vec<_> =
            self.outlets.iter_mut().flat_map(|outlet| outlet.receipts.drain(..)).collect();
        self.outlets.retain(|outlet| readers.iter().any(|reader| reader.address == outlet.address));
        for reader in readers {
            let place =
                self.outlets.iter().position(|outlet| outlet.address == reader.address).unwrap_or_else(
                    || {
                        self.outlets.push(Outlet::new(reader.address, last));
                        self.outlets.len() - 1
                    },
                );
            let outlet = &mut self.outlets[place];
            let start = if reader.wants_history { 1 } else { outlet.sent + 1 };
            let known = receipts.iter().position(|receipt| receipt.reader == reader.guid);
            let receipt = known.map_or_else(
                || Receipt::new(reader.guid, reader.is_takt, start),
                |place| receipts.swap_remove(place),
            );
            outlet.receipts.extend(reader.is_reliable.then_some(receipt));
        }
        for outlet in &mut self.outlets {
            let schedules = readers.iter().filter(|reader| reader.address == outlet.address);
            let newest = schedules
                .filter_map(|reader| reader.schedule.as_ref())
                .max_by_key(|schedule| schedule.from_ns);
            outlet.timetable.launcher = launcher;
            outlet.timetable.set(newest, now.ptp);
            if let Some(owed) = &mut outlet.owed {
                let at_once = Window { release: now.ptp, opens: now.ptp, closes: u64::MAX };
                owed.window =
                    outlet.timetable.window_for_sample(now.ptp.min(owed.window.closes)).unwrap_or(at_once);
            }
        }
    }

    /// Stores a sample, and sends it where no window must be waited for. `release` does the rest.
    pub(crate) fn write<E>(
        &mut self,
        key_hash: Option<[u8; 16]>,
        fill: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
        now: Now,
        wire: &mut impl Wire,
    ) -> Result<(), E> {
        self.store.history.add(key_hash, now.unix, fill)?;
        self.store.counters.written += 1;
        self.radios.iter_mut().for_each(|radio| radio.begin(&mut self.store, now, wire));
        for outlet in &mut self.outlets {
            match outlet.timetable.window_for_sample(now.ptp) {
                Some(window) => outlet.owed = Some(Owed { window, misses: 0 }),
                None => outlet.send_sample(&mut self.store, None, now, wire),
            }
        }
        Ok(())
    }

    /// The next window in which a stored sample must go.
    pub(super) fn owed(&self) -> Option<Window> {
        self.outlets.iter().filter_map(|outlet| Some(outlet.owed?.window)).min_by_key(|window| window.opens)
    }

    /// Sends the sample of that window if it is open. A late frame would take another's window.
    pub(super) fn release(&mut self, now: Now, wire: &mut impl Wire) {
        let waiting = self.outlets.iter_mut().filter_map(|outlet| Some((outlet.owed?, outlet)));
        let Some((Owed { window, misses }, outlet)) = waiting.min_by_key(|(owed, _)| owed.window.opens)
        else {
            return;
        };
        if now.ptp < window.opens {
            return;
        }
        outlet.owed = None;
        if now.ptp <= window.closes {
            return outlet.send_sample(&mut self.store, Some(window), now, wire);
        }
        self.store.counters.missed_windows += 1;
        match outlet.timetable.window_for_sample(now.ptp) {
            _ if misses + 1 == MOST_MISSES => {
                outlet.sent = self.store.history.last;
                self.has_given_up = true;
            }
            Some(window) => outlet.owed = Some(Owed { window, misses: misses + 1 }),
            None => outlet.send_sample(&mut self.store, None, now, wire),
        }
    }

    pub(super) fn take_given_up(&mut self) -> bool {
        std::mem::take(&mut self.has_given_up)
    }

    /// The first window that a sample would get, of those that open from `time` on.
    pub(super) fn next_window(&self, time: u64) -> Option<Window> {
        let next = |outlet: &Outlet| {
            let window = outlet.timetable.window_for_sample(time)?;
            if window.opens >= time {
                Some(window)
            } else {
                outlet.timetable.window_for_sample(window.closes + 1)
            }
        };
        self.outlets.iter().filter_map(next).min_by_key(|window| window.opens)
    }

    pub(super) fn is_acknowledged(&self) -> bool {
        self.outlets.iter().all(Outlet::is_acknowledged) && !self.senders().any(Sender::is_busy)
    }

    /// Returns whether `serve` now has a HEARTBEAT to send.
    pub(super) fn ask(&mut self, now: Instant) -> bool {
        self.outlets.iter_mut().map(|outlet| outlet.ask(now)).filter(|&asks| asks).count() > 0
    }

    fn senders(&self) -> impl Iterator<Item = &Sender> {
        self.radios.iter().map(|radio| &radio.sender)
    }

    /// Takes a reader's reply. Call `serve` next.
    pub(crate) fn handle(&mut self, envelope: &Envelope, now: Instant) {
        let reader = Guid { prefix: envelope.source, entity: envelope.submessage.channel().reader };
        self.radios
            .iter_mut()
            .filter(|radio| radio.reader == reader)
            .for_each(|radio| radio.handle(&envelope.submessage, now));
        for outlet in &mut self.outlets {
            match (outlet.receipts.iter_mut().find(|receipt| receipt.reader == reader), &envelope.submessage)
            {
                (Some(receipt), Submessage::AckNack(acknack)) => receipt.handle(acknack, outlet.sent),
                (Some(receipt), Submessage::NackFrag(nack)) => receipt.handle_nack_frag(nack, outlet.sent),
                _ => {}
            }
        }
    }

    /// Sends the repairs and HEARTBEATs that are due. Returns when to call it again.
    pub(crate) fn serve(&mut self, now: Now, wire: &mut impl Wire) -> Option<Instant> {
        let shaped = self.radios.iter_mut().filter_map(|radio| radio.serve(&mut self.store, now, wire)).min();
        self.outlets
            .iter_mut()
            .filter_map(|outlet| outlet.serve(&mut self.store, now, wire))
            .chain(shaped)
            .min()
    }

    /// When `serve` has something to do, at the earliest.
    pub(super) fn due(&self, now: Instant) -> Option<Instant> {
        self.outlets
            .iter()
            .filter_map(|outlet| outlet.due(now))
            .chain(self.senders().filter_map(Sender::due))
            .min()
    }
}
