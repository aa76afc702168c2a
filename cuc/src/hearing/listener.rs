use std::time::{Duration, Instant};

use super::{Datagram, DiscoveryProtocol, dds, someip};
use crate::events::Event;
use crate::fault::Fault;

/// Leases and TTLs are looked at this often.
pub(crate) const SWEEP_EVERY: Duration = Duration::from_millis(100);

/// Turns datagrams into events, without I/O.
#[derive(Default)]
pub(crate) struct Listener {
    dds: dds::Listener,
    someip: someip::Listener,
    next_sweep: Option<Instant>,
    events: Vec<Event>,
}

impl Listener {
    pub(crate) fn handle(&mut self, datagram: &Datagram, now: Instant) -> Result<(), Fault> {
        self.handle_timeout(now);
        match DiscoveryProtocol::of(&datagram.payload) {
            Some(DiscoveryProtocol::Rtps) => self.dds.handle(datagram, now, &mut self.events),
            Some(DiscoveryProtocol::SomeIpSd) => self.someip.handle(datagram, now, &mut self.events),
            None => Ok(()),
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        if self.next_sweep.is_none_or(|due| due <= now) {
            self.next_sweep = Some(now + SWEEP_EVERY);
            self.dds.sweep(now, &mut self.events);
            self.someip.sweep(now, &mut self.events);
        }
    }

    pub(crate) fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }
}
