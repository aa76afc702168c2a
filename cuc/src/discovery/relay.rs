//! Introductions for a participant that speaks plain SPDP.
//!
//! SPDP has no acknowledgements there, so an announcement is repeated a few times. After that it is
//! passed on whenever its author repeats it, which keeps the author's lease meaningful.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use takt_dds::{Channel, GuidPrefix, Outbox, SequenceNumber};

use crate::announcements::{Announcement, Participant};

const FIRST_PAUSE: Duration = Duration::from_millis(25);
const ATTEMPTS: u32 = 6;
/// After so many, the announcement counts as delivered.
const LIKELY_ENOUGH: u32 = 3;

struct Relayed {
    announcement: Announcement<Participant>,
    sequence: SequenceNumber,
    attempts: u32,
    /// `None` for at once.
    due: Option<Instant>,
}

#[derive(Default)]
pub(super) struct Relay(BTreeMap<GuidPrefix, Relayed>);

impl Relay {
    pub(super) fn introduce(&mut self, announcement: Announcement<Participant>, sequence: SequenceNumber) {
        self.0.insert(announcement.data.prefix, Relayed { announcement, sequence, attempts: 0, due: None });
    }

    pub(super) fn repeat(&mut self, announcement: Announcement<Participant>, sequence: SequenceNumber) {
        let once =
            || Relayed { announcement: announcement.clone(), sequence, attempts: ATTEMPTS - 1, due: None };
        self.0.entry(announcement.data.prefix).or_insert_with(once);
    }

    pub(super) fn forget(&mut self, prefix: GuidPrefix) {
        self.0.remove(&prefix);
    }

    pub(super) fn is_pending(&self, prefix: GuidPrefix) -> bool {
        self.0.get(&prefix).is_some_and(|relayed| relayed.attempts < LIKELY_ENOUGH)
    }

    pub(super) fn transmit(&mut self, server: GuidPrefix, peer: GuidPrefix, now: Instant) -> Vec<Vec<u8>> {
        let mut datagrams = Vec::new();
        self.0.retain(|&author, relayed| {
            if relayed.due.is_none_or(|due| due <= now) {
                // Cyclone 11 takes an announcement only from its author.
                let mut outbox = Outbox::relaying(server, peer, author, relayed.announcement.data.vendor);
                outbox.push_change(Channel::PARTICIPANTS, relayed.sequence, &relayed.announcement.change);
                datagrams.extend(outbox.into_datagrams());
                relayed.due = Some(now + FIRST_PAUSE * (1 << relayed.attempts));
                relayed.attempts += 1;
            }
            relayed.attempts < ATTEMPTS
        });
        datagrams
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.0.values().filter_map(|relayed| relayed.due).min()
    }
}
