//! One request's frames, each sent again until it is answered.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::Counters;
use crate::f123::{Frame, TsnType};

/// Small enough for the receive buffer of a switch's microcontroller.
const WINDOW: usize = 16;
const RETRY_AFTER: Duration = Duration::from_millis(20);
/// Tries are counted rather than timed, so that a stalled agent does not blame its switches.
const TRIES: u8 = 10;
/// A switch that is known to be silent must not hold up every change for long.
const TRIES_IF_SILENT: u8 = 2;

pub(super) struct Exchange {
    requests: Vec<Frame>,
    replies: Vec<Vec<u8>>,
    in_flight: BTreeSet<usize>,
    sent: usize,
    tries_left: u8,
    deadline: Option<Instant>,
}

impl Exchange {
    /// The frames have the header of `head`, but for their type, index and count.
    pub(super) fn new(head: &Frame, parts: Vec<(TsnType, Vec<u8>)>, silent: bool) -> Self {
        let count = parts.len() as u16;
        let requests = parts.into_iter().zip(0..count).map(|((tsn_type, payload), index)| Frame {
            tsn_type,
            index,
            count,
            payload,
            ..*head
        });
        Self {
            requests: requests.collect(),
            replies: vec![Vec::new(); count.into()],
            in_flight: BTreeSet::new(),
            sent: 0,
            tries_left: if silent { TRIES_IF_SILENT } else { TRIES },
            deadline: None,
        }
    }

    /// Returns false if `reply` is to nothing that still waits for one.
    pub(super) fn accept(&mut self, reply: &Frame) -> bool {
        let index = usize::from(reply.index);
        let awaited = self.requests.get(index).is_some_and(|request| reply.answers(request));
        if !awaited || !self.in_flight.remove(&index) {
            return false;
        }
        self.replies[index].clone_from(&reply.payload);
        self.tries_left = TRIES;
        self.deadline = None;
        true
    }

    pub(super) fn is_complete(&self) -> bool {
        self.sent == self.requests.len() && self.in_flight.is_empty()
    }

    pub(super) fn has_failed(&self, now: Instant) -> bool {
        self.tries_left == 1 && self.is_due(now)
    }

    fn is_due(&self, now: Instant) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= now)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// The frames to send now, unless the exchange [has failed](Self::has_failed).
    pub(super) fn transmit(&mut self, now: Instant, counters: &Counters) -> Vec<&Frame> {
        let mut first = self.sent;
        if self.is_due(now) {
            counters.retries.inc_by(self.in_flight.len() as u64);
            first = 0;
            self.deadline = None;
            self.tries_left -= 1;
        }
        while self.in_flight.len() < WINDOW && self.sent < self.requests.len() {
            self.in_flight.insert(self.sent);
            self.sent += 1;
        }
        self.deadline.get_or_insert(now + RETRY_AFTER);
        self.in_flight.range(first..).map(|&index| &self.requests[index]).collect()
    }

    /// The payloads of the replies, in order, each with its TSN type.
    pub(super) fn into_replies(self) -> impl Iterator<Item = (TsnType, Vec<u8>)> {
        self.requests.into_iter().map(|request| request.tsn_type).zip(self.replies)
    }
}
