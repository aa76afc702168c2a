//! Dynamic time redundancy (3.3.2): a message is sent again only while an acknowledgement is missing.

use std::collections::{BTreeSet, VecDeque};

use crate::MemberId;
use crate::wire::Content;

/// The bits of a request.
const REMEMBERED: usize = 64;

/// A message at the access point, until its decision.
pub(crate) struct Transmission {
    pub(crate) payload: Vec<u8>,
    pub(crate) resiliency: u8,
    /// The slot in which it came. No other has the same.
    pub(crate) slot: u64,
    pub(crate) tries: u8,
    pub(crate) acknowledged: BTreeSet<MemberId>,
}

impl Transmission {
    pub(crate) fn new(payload: Vec<u8>, resiliency: u8, slot: u64) -> Self {
        Self { payload, resiliency, slot, tries: 0, acknowledged: BTreeSet::new() }
    }

    pub(crate) fn is_exhausted(&self) -> bool {
        self.tries > self.resiliency
    }
}

/// Which transmission each of the last beacons carried, the newest first.
#[derive(Default)]
pub(crate) struct Carried(VecDeque<Option<u64>>);

impl Carried {
    pub(crate) fn push(&mut self, transmission: Option<&Transmission>) {
        self.0.push_front(transmission.map(|transmission| transmission.slot));
        self.0.truncate(REMEMBERED);
    }

    /// Whether a reply to the last beacon, with these bits, acknowledges it.
    pub(crate) fn acknowledges(&self, bits: u64, transmission: &Transmission) -> bool {
        self.0.iter().enumerate().any(|(age, &slot)| bits >> age & 1 == 1 && slot == Some(transmission.slot))
    }
}

/// A member's own message, until its decision.
pub(crate) struct Outbox {
    serial: u32,
    /// The count of the last poll that came.
    polled: u32,
    pub(crate) current: Option<Outgoing>,
}

pub(crate) struct Outgoing {
    pub(crate) payload: Vec<u8>,
    resiliency: u8,
    /// The count of the last poll before it.
    since: u32,
}

impl Outbox {
    /// The access point begins both counts at the station's incarnation.
    pub(crate) fn new(incarnation: u32) -> Self {
        Self { serial: incarnation, polled: incarnation, current: None }
    }

    pub(crate) fn put(&mut self, payload: Vec<u8>, resiliency: u8) {
        self.serial = self.serial.wrapping_add(1);
        self.current = Some(Outgoing { payload, resiliency, since: self.polled });
    }

    /// The reply to a poll. The error is a message that has not reached the access point in its rounds.
    pub(crate) fn answer(&mut self, count: u32, heard: u32) -> Result<Content, Vec<u8>> {
        self.polled = count;
        match &self.current {
            Some(_) if heard == self.serial => Ok(Content::Nothing),
            Some(Outgoing { payload, resiliency, since })
                if count.wrapping_sub(*since) <= u32::from(*resiliency) + 1 =>
            {
                Ok(Content::Message {
                    serial: self.serial,
                    resiliency: *resiliency,
                    payload: payload.clone(),
                })
            }
            _ => self.current.take().map_or(Ok(Content::Nothing), |lost| Err(lost.payload)),
        }
    }
}
