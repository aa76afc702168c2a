//! What runs on a simulated station.

use super::{Application, Happening};
use crate::crossing::{TICK, Vehicle};
use crate::parameters::nanos;
use crate::{Member, MemberId};

/// Between a vehicle's leaving and the next one's coming, at most.
const HEADWAY: u64 = 2_000_000_000;

pub(super) struct Program {
    application: Application,
    station: MemberId,
    /// In true time.
    pub(super) next_tick: Option<u64>,
    /// Messages, or vehicles.
    count: u32,
    vehicle: Option<Vehicle>,
}

impl Program {
    pub(super) fn new(application: Application, station: MemberId, rng: &mut fastrand::Rng) -> Self {
        let next_tick =
            Some(if let Application::Crossing { .. } = application { rng.u64(..HEADWAY) } else { 0 });
        Self { application, station, next_tick, count: 0, vehicle: None }
    }

    fn message(&mut self, rng: &mut fastrand::Rng) -> Vec<u8> {
        self.count += 1;
        [&self.station.to_be_bytes()[..], &self.count.to_be_bytes(), &[0; 40][..rng.usize(..40)]].concat()
    }

    pub(super) fn crash(&mut self) {
        self.vehicle.iter_mut().for_each(Vehicle::forget_group);
    }

    /// Takes the member's events.
    pub(super) fn react(
        &mut self,
        member: &mut Member,
        rng: &mut fastrand::Rng,
        record: &mut impl FnMut(Happening),
    ) {
        while let Some(event) = member.poll_event() {
            let scheduled = self
                .vehicle
                .as_mut()
                .and_then(|vehicle| Some((vehicle.handle(&event, member)?, vehicle.turns())));
            record(Happening::Delivered(event));
            scheduled
                .into_iter()
                .for_each(|(instant, turns)| record(Happening::Scheduled { instant, turns }));
        }
        if matches!(self.application, Application::Chatter { .. })
            && !member.is_member()
            && !member.is_joining()
        {
            let _ = member.join(self.station as u8, self.message(rng));
        }
    }

    /// Without a member it has crashed. A vehicle's brakes still work then.
    pub(super) fn tick(
        &mut self,
        member: Option<&mut Member>,
        (time, local): (u64, u64),
        rng: &mut fastrand::Rng,
        record: &mut impl FnMut(Happening),
    ) {
        match self.application {
            Application::Chatter { pause, resiliency } => {
                self.next_tick = Some(time + 1 + rng.u64(..=nanos(pause)));
                let Some((most, member)) = member
                    .filter(|member| member.can_multicast())
                    .and_then(|member| Some((member.parameters()?.omission_degree, member)))
                else {
                    return;
                };
                let (payload, resiliency) =
                    (self.message(rng), resiliency.unwrap_or_else(|| rng.u8(..=2 * most)).min(most));
                member
                    .multicast(payload.clone(), resiliency)
                    .into_iter()
                    .for_each(|()| record(Happening::Sent { payload: payload.clone(), resiliency }));
            }
            Application::Crossing { passages } => {
                let vehicle = self.vehicle.get_or_insert_with(|| {
                    record(Happening::Approached);
                    Vehicle::new(self.station as u8)
                });
                let before = vehicle.motion();
                vehicle.steer(member, local);
                Some(vehicle.motion())
                    .filter(|&motion| motion != before)
                    .into_iter()
                    .for_each(|motion| record(Happening::Moved(motion)));
                self.next_tick = Some(time + TICK);
                if vehicle.motion().has_crossed() {
                    (self.vehicle, self.count) = (None, self.count + 1);
                    self.next_tick = (self.count < passages.into()).then(|| time + TICK + rng.u64(..HEADWAY));
                }
            }
        }
    }
}
