//! Membership (3.4): who is in the group, and when a joining station may be.

use crate::MemberId;
use crate::channel::Decision;
use crate::redundancy::Transmission;

/// Tells two memberships apart, even with the same members.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ViewId {
    /// Names one run of the access point.
    pub epoch: u64,
    /// Grows by one with each change of the membership, and wraps. It begins at the low bits of the epoch.
    pub number: u32,
}

/// One membership of the group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct View {
    /// The same at every member that has this membership.
    pub id: ViewId,
    /// In the order in which they joined.
    pub members: Vec<MemberId>,
}

impl View {
    /// Returns whether that changes it.
    pub(crate) fn apply(&mut self, decision: Decision) -> bool {
        let before = self.members.len();
        match decision {
            Decision::Admit(id) if !self.members.contains(&id) => self.members.push(id),
            Decision::Exclude(id) => self.members.retain(|&member| member != id),
            _ => {}
        }
        let is_changed = self.members.len() != before;
        self.id.number = self.id.number.wrapping_add(is_changed.into());
        is_changed
    }

    /// On a joining station's first message, once that has been sent (3.4.3). `earlier` are the
    /// transmissions that began before it and still go on, each with its sender.
    pub(crate) fn decide_on_join<'a>(
        &self,
        (joiner, message): (MemberId, &Transmission),
        mut earlier: impl Iterator<Item = (MemberId, &'a Transmission)>,
    ) -> Decision {
        // Its own acknowledgement shows that it has the membership, which travels with its message.
        let is_known =
            self.members.iter().chain([&joiner]).all(|member| message.acknowledged.contains(member));
        let overtakes_none = earlier.all(|(sender, other)| {
            // Such a message can be accepted without an acknowledgement, and the joiner may have missed all of it.
            let is_pending_multicast =
                other.resiliency == message.resiliency && !other.acknowledged.contains(&joiner);
            let is_pending_join = !self.members.contains(&sender) && !message.acknowledged.contains(&sender);
            !is_pending_multicast && !is_pending_join
        });
        if is_known && overtakes_none || message.is_exhausted() {
            Decision::Admit(joiner)
        } else {
            Decision::Nothing
        }
    }
}
