//! One reader of a W2RP writer.

use std::net::SocketAddr;
use std::time::Instant;

use super::store::Store;
use super::wire::{Frame, Wire};
use crate::endpoint::clock::Now;
use crate::endpoint::matching::Match;
use crate::w2rp::{Feedback, Outlook, Pace, Sender, Step, W2rp, Warning};
use crate::{Guid, Schedule, Submessage};

pub(super) struct Radio {
    pub(super) reader: Guid,
    address: SocketAddr,
    schedule: Option<Schedule>,
    /// For the next sample. `None` while it must stay off the channel.
    pace: Option<Pace>,
    pub(super) sender: Sender,
}

impl Radio {
    pub(super) fn new(reader: &Match, settings: W2rp, own: Pace) -> Self {
        let feedback = match (reader.is_reliable, reader.is_takt) {
            (false, _) => Feedback::None,
            (true, false) => Feedback::OnRequest,
            (true, true) => Feedback::EachFragment,
        };
        let sender = Sender::new(reader.guid, feedback, settings, own);
        Self { reader: reader.guid, address: reader.address, schedule: None, pace: None, sender }
    }

    pub(super) fn update(&mut self, reader: &Match) {
        self.address = reader.address;
        self.schedule = reader.schedule.clone();
        self.pace = reader.pace;
    }

    /// Starts on the newest sample.
    pub(super) fn begin(&mut self, store: &mut Store, now: Now, wire: &mut impl Wire) {
        let sample =
            store.history.get(store.history.last).map(|sample| (sample.sequence, sample.payload.len()));
        let replaced = match self.pace.zip(sample) {
            Some((pace, (sequence, bytes))) => self.sender.begin(sequence, bytes, pace, now.instant),
            None => self.sender.abandon(now.instant),
        };
        self.report(replaced, store);
        self.serve(store, now, wire);
    }

    pub(super) fn handle(&mut self, submessage: &Submessage, now: Instant) {
        match submessage {
            Submessage::NackFrag(nack) => self.sender.handle_nack_frag(nack, now),
            Submessage::AckNack(acknack) => self.sender.handle_acknack(acknack, now),
            _ => {}
        }
    }

    pub(super) fn report(&self, warning: Option<Warning>, store: &mut Store) {
        let has_ended =
            warning.is_some_and(|warning| warning.outlook > Outlook::Unlikely && !self.sender.is_busy());
        store.counters.missed_deadlines += u64::from(has_ended);
        warning.into_iter().for_each(|warning| store.warnings.push(warning));
    }

    /// Returns when to call it again.
    pub(super) fn serve(&mut self, store: &mut Store, now: Now, wire: &mut impl Wire) -> Option<Instant> {
        let warning = self.sender.review(now.instant);
        self.report(warning, store);
        let Store { history, framer, counters, .. } = store;
        let sequence = self.sender.sequence;
        let sent_before = self.sender.highest();
        if let Some((step, sample)) = self.sender.step(now.instant).zip(history.get(sequence)) {
            framer.begin(None);
            if let Step::Fragment { number, highest, .. } = step {
                framer.put_fragment(sample, self.sender.pace.fragment_bytes.into(), number);
                counters.repairs += u64::from(number <= sent_before);
                if self.sender.feedback == Feedback::EachFragment {
                    framer.put_heartbeat_frag(sequence, highest);
                }
            }
            if matches!(step, Step::Ask | Step::Fragment { asks: true, .. }) {
                framer.put_heartbeat((sequence, sequence), true);
            }
            let frame = Frame {
                datagram: framer.bytes(),
                to: self.address,
                schedule: self.schedule.as_ref(),
                release: None,
            };
            counters.send_failures += u64::from(!wire.send(frame));
        }
        self.sender.due()
    }
}
