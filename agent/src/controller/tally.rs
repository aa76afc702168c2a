//! Reads what one switch has counted of its streams.
//!
//! These reads run beside the switch's other requests, and their failure says nothing of its state: its
//! firmware may not know them.

use std::collections::BTreeMap;
use std::time::Instant;

use takt_device::StreamKey;
use takt_model::FrameCounters;

use super::Counters;
use super::exchange::Exchange;
use crate::f123::counts::{self, FIRST_PAGE};
use crate::f123::{Frame, Status, TsnType};
use crate::link::count_malformed;

type Counts = BTreeMap<StreamKey, FrameCounters>;

/// More than the identification table can hold.
const MOST_STREAMS: usize = 300_000;

#[derive(Default)]
pub(super) struct Tally {
    /// Of the last reading that came to an end.
    pub counts: Counts,
    reading: Option<Reading>,
    /// The last reading got no answer, so nobody should wait for the next.
    is_ignored: bool,
}

struct Reading {
    offset: u32,
    exchange: Option<Exchange>,
    counts: Counts,
}

impl Tally {
    pub(super) fn start(&mut self) {
        self.reading.get_or_insert(Reading { offset: FIRST_PAGE, exchange: None, counts: Counts::new() });
    }

    /// A commit moves the streams to other places, so a reading that is under way could miss some.
    pub(super) fn restart(&mut self) {
        if self.reading.take().is_some() {
            self.start();
        }
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.reading.is_some() && !self.is_ignored
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.reading.as_ref()?.exchange.as_ref()?.deadline()
    }

    /// Whether [`Self::ask`] has a request to make.
    pub(super) fn has_question(&self) -> bool {
        self.reading.as_ref().is_some_and(|reading| reading.exchange.is_none())
    }

    pub(super) fn ask(&mut self, head: &Frame) {
        if let Some(reading) = &mut self.reading {
            let parts = vec![(TsnType::Summary, reading.offset.to_be_bytes().to_vec())];
            // It gets the few tries of a silent switch, since the next reading follows soon.
            reading.exchange = Some(Exchange::new(head, parts, true));
        }
    }

    pub(super) fn transmit(&mut self, now: Instant, counters: &Counters) -> Vec<&Frame> {
        let has_failed =
            |reading: &mut Reading| reading.exchange.as_ref().is_some_and(|it| it.has_failed(now));
        self.is_ignored |= self.reading.take_if(has_failed).is_some();
        let exchange = self.reading.as_mut().and_then(|reading| reading.exchange.as_mut());
        exchange.map(|exchange| exchange.transmit(now, counters)).unwrap_or_default()
    }

    /// Returns whether the reply was awaited.
    pub(super) fn handle(&mut self, reply: &Frame, counters: &Counters) -> bool {
        let accepts = |reading: &mut Reading| reading.exchange.as_mut().is_some_and(|it| it.accept(reply));
        let Some(mut reading) = self.reading.take_if(accepts) else { return false };
        self.is_ignored = false;
        let payload = if reply.status == Status::Done { &reply.payload[..] } else { &[] };
        match counts::read_page(payload, reading.offset) {
            Ok(page) => {
                reading.counts.extend(page.counts);
                match page.next.filter(|_| reading.counts.len() < MOST_STREAMS) {
                    Some(offset) => self.reading = Some(Reading { offset, exchange: None, ..reading }),
                    None => self.counts = reading.counts,
                }
            }
            Err(cause) => {
                count_malformed(&counters.malformed, &cause);
                self.counts.clear();
            }
        }
        true
    }
}
