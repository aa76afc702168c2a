//! Discovery and samples between others, heard on an interface or read from a capture.

mod capture;
mod dds;
mod live;
mod packets;
mod recording;
mod someip;
mod tap;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

pub use live::Mirror;
pub(crate) use live::{Common, start};
pub use recording::Recording;
pub(crate) use tap::tap;

use crate::events::Event;
use crate::fault::Fault;
use packets::Datagram;

/// Leases and TTLs are looked at this often.
const SWEEP_EVERY: Duration = Duration::from_millis(100);

/// Turns datagrams into events, without I/O.
#[derive(Default)]
struct Listener {
    dds: dds::Listener,
    someip: someip::Listener,
    next_sweep: Option<Instant>,
    events: Vec<Event>,
}

impl Listener {
    fn handle(&mut self, datagram: &Datagram, now: Instant) -> Result<(), Fault> {
        self.handle_timeout(now);
        match Protocol::of(&datagram.payload) {
            Some(Protocol::Rtps) => self.dds.handle(datagram, now, &mut self.events),
            Some(Protocol::SomeIpSd) => self.someip.handle(datagram, now, &mut self.events),
            None => Ok(()),
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        if self.next_sweep.is_none_or(|due| due <= now) {
            self.next_sweep = Some(now + SWEEP_EVERY);
            self.dds.sweep(now, &mut self.events);
            self.someip.sweep(now, &mut self.events);
        }
    }

    fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }
}

/// By the first four bytes, because both may use any port.
#[derive(Clone, Copy)]
#[repr(u32)]
enum Protocol {
    Rtps = u32::from_be_bytes(*b"RTPS"),
    SomeIpSd = someip_parse::SOMEIP_SD_MESSAGE_ID,
}

impl Protocol {
    fn of(payload: &[u8]) -> Option<Self> {
        /// Connext opens ports with a datagram that only starts like RTPS.
        const PING: &[u8] = b"NDDSPING";
        let start = u32::from_be_bytes(*payload.first_chunk()?);
        let known = [Self::Rtps, Self::SomeIpSd].into_iter().find(|&protocol| protocol as u32 == start);
        known.filter(|_| payload.get(8..) != Some(PING))
    }
}
