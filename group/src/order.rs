//! Atomic and totally ordered delivery (3.3.4): a message waits for the access point's decision.

use std::collections::BTreeMap;

use crate::MemberId;
use crate::channel::Decision;
use crate::redundancy::Transmission;

/// On a member's message that has been sent at least once.
pub(crate) fn decide(
    sender: MemberId,
    message: &Transmission,
    members: &[MemberId],
    omission_degree: u8,
) -> Decision {
    // After OD + 1 transmissions, whoever lacks it has lost too much.
    if members.iter().all(|member| message.acknowledged.contains(member)) || message.tries > omission_degree {
        Decision::Accept(sender)
    } else if message.is_exhausted() {
        Decision::Reject(sender)
    } else {
        Decision::Nothing
    }
}

/// The messages that await their decisions. Each station has one at most, and each gets a decision.
#[derive(Default)]
pub(crate) struct Undecided(BTreeMap<MemberId, Vec<u8>>);

impl Undecided {
    /// Only after the decisions of the same beacon, which may be about the sender's last message.
    pub(crate) fn hold(&mut self, sender: MemberId, payload: Vec<u8>, most: u8) {
        if self.0.len() < most.into() {
            self.0.insert(sender, payload);
        }
    }

    /// The message that a decision ends.
    pub(crate) fn take(&mut self, decision: Decision) -> Option<Vec<u8>> {
        match decision {
            Decision::Nothing => None,
            Decision::Accept(id) | Decision::Reject(id) | Decision::Admit(id) | Decision::Exclude(id) => {
                self.0.remove(&id)
            }
        }
    }
}
