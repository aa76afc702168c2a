//! Reboot detection, by the flag and the session id that a sender counts for each destination.

use std::collections::{HashMap, VecDeque};
use std::hash::BuildHasher;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use super::message::Message;
use crate::limits;

/// A mirror port may show a datagram twice, which must not pass for a reboot.
const COPIES_WITHIN: Duration = Duration::from_millis(100);
const REMEMBERED: usize = 8;

#[derive(PartialEq, Eq)]
pub(super) enum Arrival {
    InTurn,
    Copy,
    AfterReboot,
}

#[derive(Default)]
struct Relation {
    /// The flag and the session id.
    latest: (bool, u16),
    /// The hashes of the last few messages, with their times.
    recent: VecDeque<(u64, Instant)>,
}

#[derive(Default)]
pub(super) struct Sessions(HashMap<(SocketAddr, IpAddr), Relation>);

impl Sessions {
    pub(super) fn note(&mut self, message: &Message, to: IpAddr, now: Instant) -> Arrival {
        let (key, hash) = ((message.sender, to), self.0.hasher().hash_one(message.bytes));
        let mut arrival = Arrival::InTurn;
        if let Some(Relation { latest: (was_rebooting, session), recent }) = self.0.get(&key) {
            if recent.iter().any(|&(other, time)| other == hash && now.duration_since(time) < COPIES_WITHIN) {
                return Arrival::Copy;
            }
            // Session id 0 means that the sender does not count.
            if message.reboot && (!was_rebooting || (1..=*session).contains(&message.session)) {
                // Its other relations start again too, and that is the same reboot.
                self.0.retain(|(sender, _), _| *sender != message.sender);
                arrival = Arrival::AfterReboot;
            }
        } else if self.0.len() >= limits::SOMEIP_ENTRIES {
            self.0.clear();
        }
        let relation = self.0.entry(key).or_default();
        relation.latest = (message.reboot, message.session);
        relation.recent.push_front((hash, now));
        relation.recent.truncate(REMEMBERED);
        arrival
    }
}
