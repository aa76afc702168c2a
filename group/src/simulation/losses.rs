//! Which messages one station's link loses.

use std::collections::HashMap;

use super::Condition;
use crate::MemberId;
use crate::wire::{Beacon, Invitation};

/// Definition 1 bounds the losses of each of these.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Information {
    Decision,
    Reference,
    MessageOf(MemberId),
    /// A poll of this station or its road, together with the reply.
    Exchange {
        is_join: bool,
    },
}

#[derive(Default)]
pub(super) struct Losses {
    in_a_row: HashMap<Information, u8>,
    /// That of the last beacon, if the station may reply.
    exchange: Option<Information>,
}

impl Losses {
    pub(super) fn loses_beacon(
        &mut self,
        beacon: &Beacon,
        station: MemberId,
        condition: Condition,
        rng: &mut fastrand::Rng,
    ) -> bool {
        self.exchange = match beacon.invitation {
            Invitation::Poll { station: polled, .. } => {
                (polled.id == station).then_some(Information::Exchange { is_join: false })
            }
            Invitation::Road(road) => {
                (MemberId::from(road) == station).then_some(Information::Exchange { is_join: true })
            }
        };
        let reference = beacon.reference.as_ref().map(|_| Information::Reference);
        let message = beacon.message.as_ref().map(|(sender, _)| Information::MessageOf(*sender));
        let carried = [Some(Information::Decision), reference, message, self.exchange].into_iter().flatten();
        let is_lost = match condition {
            Condition::WithinOd(share) => {
                rng.f64() < share
                    && carried.clone().all(|one| self.may_lose(one, beacon.parameters.omission_degree))
            }
            Condition::Losing { down, .. } => rng.f64() < down,
            Condition::Crashed => true,
        };
        // An exchange is not over until its reply has come.
        let exchange = self.exchange;
        carried.filter(|&one| is_lost || Some(one) != exchange).for_each(|one| self.note(one, is_lost));
        is_lost
    }

    pub(super) fn loses_reply(
        &mut self,
        condition: Condition,
        omission_degree: u8,
        rng: &mut fastrand::Rng,
    ) -> bool {
        let is_lost = match condition {
            Condition::WithinOd(share) => {
                rng.f64() < share && self.exchange.is_some_and(|one| self.may_lose(one, omission_degree))
            }
            Condition::Losing { up, .. } => rng.f64() < up,
            Condition::Crashed => true,
        };
        self.exchange.into_iter().for_each(|one| self.note(one, is_lost));
        is_lost
    }

    fn may_lose(&self, information: Information, omission_degree: u8) -> bool {
        self.in_a_row.get(&information).is_none_or(|&count| count < omission_degree)
    }

    fn note(&mut self, information: Information, is_lost: bool) {
        let count = self.in_a_row.entry(information).or_default();
        *count = if is_lost { count.saturating_add(1) } else { 0 };
    }
}
