//! The synchronous channel (3.3.3): each beacon has one decision, and repeats the OD before it.

use crate::MemberId;
use crate::wire::Beacon;

/// It names its station, where the paper goes by the place in the round. A member then needs no copy
/// of the polling list, and a lost message cannot leave its membership wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Decision {
    Nothing,
    /// Deliver this member's message.
    Accept(MemberId),
    Reject(MemberId),
    /// Add this station to the membership, and deliver its first message.
    Admit(MemberId),
    Exclude(MemberId),
}

pub(crate) struct Announcer {
    /// Of the last beacon.
    pub(crate) sequence: u32,
    pub(crate) decisions: Vec<Decision>,
}

impl Announcer {
    pub(crate) fn new(omission_degree: u8, sequence: u32) -> Self {
        Self { sequence, decisions: vec![Decision::Nothing; usize::from(omission_degree) + 1] }
    }

    pub(crate) fn push(&mut self, decision: Decision) {
        self.sequence = self.sequence.wrapping_add(1);
        self.decisions.rotate_right(1);
        self.decisions[0] = decision;
    }
}

#[derive(Default)]
pub(crate) struct Follower {
    sequence: Option<u32>,
    /// Bit n: it has the nth beacon before the last.
    pub(crate) received: u64,
}

impl Follower {
    /// The decisions that are new, the oldest first. `None` if one is lost for good.
    pub(crate) fn follow<'a>(
        &mut self,
        beacon: &'a Beacon,
    ) -> Option<impl Iterator<Item = Decision> + use<'a>> {
        let new = self.sequence.replace(beacon.sequence).map_or(0, |last| beacon.sequence.wrapping_sub(last));
        self.received = self.received.unbounded_shl(new) | 1;
        Some(beacon.decisions.get(..new as usize)?.iter().rev().copied())
    }
}
