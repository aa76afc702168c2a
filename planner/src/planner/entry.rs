//! From bookings to what the plan says about them.

use takt_model::{BestEffort, Guarantee, Hop, Outcome, Reservation, Schedule, Window};

use super::Planner;
use crate::booking::Booking;
use crate::demand::{Bounds, StreamId};
use crate::redundancy;
use crate::time::{Time, nanos};
use crate::timetable::best_effort;
use crate::timing::Mode;

pub(super) const DEFAULT_VID: u16 = 2;
/// A lane's riders are promised this many times their worst case, so that others can join it.
const LANE_HEADROOM: Time = 4;

impl Planner {
    /// Writes the entry of a stream that has just been booked.
    pub(super) fn promise(&mut self, id: StreamId) {
        let Some(booking) = self.table.booking_of(id).map(|booking| self.table.booking(booking)) else {
            return;
        };
        let Some(seat) = booking.streams().position(|stream| stream == id) else { return };
        let (stream, demands) = (self.registry.stream(id), self.registry.demands());
        let exits_before: usize =
            booking.streams().take(seat).map(|stream| demands[stream].listeners.len()).sum();
        let (asked, deadline) = (demands[id].asked, demands[id].deadline);
        let guarantee = |(name, worst): (&String, &Bounds)| {
            let headroom = if booking.mode.is_lane() { LANE_HEADROOM } else { 1 };
            let latency = (worst.latency * headroom).min(asked.latency).min(deadline);
            Guarantee::new(
                name.clone(),
                nanos(latency),
                nanos((worst.jitter * headroom).min(asked.jitter).min(latency)),
            )
        };
        let hops = booking.riders[seat].route.hops.iter().map(|hop| {
            let members = (0..stream.redundancy).filter(|member| hop.members >> member & 1 == 1);
            Hop::new(self.topology.ports[hop.port].name.clone(), members.collect())
        });
        let mut schedule = Schedule::new(
            nanos(booking.offset()),
            booking.queue,
            stream.vid.unwrap_or(DEFAULT_VID),
            self.registry.address_for(&stream.name),
            hops.collect(),
            stream.listeners.iter().zip(&booking.worst[exits_before..]).map(guarantee).collect(),
        );
        schedule.statistical = self.choice(id).cloned().map(Box::new);
        self.record(id, schedule);
    }

    /// Brings up to date what follows from a kept stream's schedule; forgets it if it has no booking.
    pub(super) fn renew_entry(&mut self, id: StreamId) {
        let schedule = self.schedule(id).cloned();
        self.registry.forget_entry(id);
        schedule.into_iter().for_each(|schedule| self.record(id, schedule));
    }

    fn record(&mut self, id: StreamId, mut schedule: Schedule) {
        let Some(booking) = self.table.booking_of(id).map(|booking| self.table.booking(booking)) else {
            return;
        };
        let Some(rider) = booking.riders.iter().find(|rider| rider.stream == id) else { return };
        redundancy::describe(
            &self.topology,
            &self.registry.demands()[id],
            booking,
            &rider.route,
            &mut schedule,
        );
        self.registry.decide(id, Outcome::Admitted(schedule));
    }

    pub(super) fn best_effort(&self) -> Vec<BestEffort> {
        self.gate_lists
            .iter()
            .zip(&self.topology.ports)
            .filter_map(|(list, port)| Some(best_effort(list.as_ref()?, port)))
            .collect()
    }

    /// In the order of their first riders.
    pub(super) fn reservations(&self) -> Vec<Reservation> {
        self.registry.ids().filter_map(|id| self.reservation_led_by(id)).collect()
    }

    pub(super) fn reservation_led_by(&self, id: StreamId) -> Option<Reservation> {
        let booking = self.table.booking(self.table.booking_of(id)?);
        (booking.riders[0].stream == id).then(|| self.reservation(booking))
    }

    fn reservation(&self, booking: &Booking) -> Reservation {
        let windows = booking.windows.iter().map(|window| {
            Window::new(
                self.topology.ports[window.port].name.clone(),
                nanos(window.start),
                nanos(window.length),
            )
        });
        let rounds = match booking.mode {
            Mode::Slot => None,
            Mode::Lane { rounds } => Some(rounds as u32),
        };
        let names = booking.streams().map(|id| self.registry.stream(id).name.clone());
        let mut reservation =
            Reservation::new(names.collect(), nanos(booking.every), rounds, windows.collect());
        reservation.checksums = booking.streams().map(|id| self.registry.demands()[id].checksum()).collect();
        reservation
    }
}
