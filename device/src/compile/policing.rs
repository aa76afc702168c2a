//! The filters that hold a talker to what it asked for. They meter where a stream enters the network.

use takt_model::Nanos;

use super::route::{Leg, Route};
use crate::{Filter, Meter, StreamGate};

const SHORTEST_FRAME: u32 = 64;
const R_TAG_BYTES: u32 = 6;
const SECOND: u128 = 1_000_000_000;

impl Route<'_> {
    pub(super) fn filter_at_talker(&self, has_r_tag: bool) -> Filter {
        let frame = self.frame_bytes(has_r_tag);
        self.filter(frame, Some(self.meter(frame, 1, self.stream.period_ns.0 / 2)), None)
    }

    pub(super) fn filter_at(&self, bridge: &str, has_r_tag: bool) -> Filter {
        let frame = self.frame_bytes(has_r_tag);
        let from_talker = self.entering(bridge).find(|leg| leg.hop.port.node() == self.stream.talker);
        let Some(leg) = from_talker else { return self.filter(frame, None, None) };
        // One filter serves all the members that enter a bridge.
        let members = self.entering(bridge).count() as u128;
        let gate = self.gate(leg, frame).filter(|_| members == 1);
        // Without a gate, frames may have waited at the talker's port, and so come closer together.
        let loosely = self.stream.period_ns.0 / 2 + self.longest_wait().0;
        let jitter = gate.map_or(loosely, |gate| gate.open_ns.into());
        self.filter(frame, Some(self.meter(frame, members, jitter)), gate)
    }

    /// A stream that asks for bandwidth alone has no bound but its promise.
    fn longest_wait(&self) -> Nanos {
        let promised = self.schedule.listeners.iter().map(|listener| listener.latency_ns).max();
        promised.filter(|_| !self.schedule.shaper.has_windows()).unwrap_or(self.stream.latency_bound())
    }

    fn frame_bytes(&self, has_r_tag: bool) -> u32 {
        self.stream.frame_bytes.max(SHORTEST_FRAME) + if has_r_tag { R_TAG_BYTES } else { 0 }
    }

    fn filter(&self, frame: u32, meter: Option<Meter>, gate: Option<StreamGate>) -> Filter {
        Filter::new(self.schedule.priority, frame - Filter::OVERHEAD_BYTES, meter, gate)
    }

    /// A release may come `jitter` earlier than a period after the last.
    fn meter(&self, frame: u32, members: u128, jitter: u64) -> Meter {
        let release = u128::from(frame) * u128::from(self.stream.frames) * members;
        let period = u128::from(self.stream.period_ns.0.max(1));
        let burst = (release * (period + u128::from(jitter))).div_ceil(period);
        let rate = (release * SECOND).div_ceil(period) * 8;
        Meter::new(rate.try_into().unwrap_or(u64::MAX), burst.try_into().unwrap_or(u32::MAX))
    }

    /// Open while the frames of the talker's slot can arrive.
    fn gate(&self, leg: &Leg, frame: u32) -> Option<StreamGate> {
        let slot = self.reservation.filter(|held| held.rounds.is_none() && held.every_ns.0 > 0)?;
        let window = slot.windows.iter().find(|window| window.port == leg.hop.port)?;
        let every = slot.every_ns.0;
        let length = window.length_ns.0;
        let offset = self.schedule.offset_ns.0;
        // A stream gate would use up one of the chip's few gated ports.
        if leg.next.effective_capabilities().max_gated_ports.is_some() {
            return None;
        }
        // Software looks at a frame some time after it has arrived.
        let late = if leg.next.has_software_gates() { leg.next.processing_ns.0 } else { 0 };
        let cycle = u32::try_from(self.stream.period_ns.0).ok()?;
        let open = length + 2 * self.sync_error.0 + late;
        let open = u32::try_from(open).ok().filter(|&open| open < cycle)?;
        // The window may repeat within the period. The stream's turn is the first to end after its offset.
        let end = offset + 1 + ((window.start_ns.0 + length) % every + every - (offset + 1) % every) % every;
        let opening = end + u64::from(cycle) + leg.link.propagation_ns.0 - length - self.sync_error.0;
        let octets = (frame - Filter::OVERHEAD_BYTES).saturating_mul(self.stream.frames);
        Some(StreamGate::new(Nanos(opening % u64::from(cycle)), cycle, open, octets))
    }
}
