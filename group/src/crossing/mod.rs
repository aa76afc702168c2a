//! The crossing (4): vehicles take turns by a schedule that each computes for itself.

mod motion;
mod schedule;

use std::ops::Range;
use std::time::Duration;

pub use self::motion::Motion;
pub(crate) use self::motion::TICK;
use self::schedule::{Schedule, is_time_to_go, quarantine, turn_length};
use crate::events::EventService;
use crate::parameters::nanos;
use crate::wire::Output;
use crate::{Event, Member, Parameters};

/// From the marking until a vehicle has crossed, while all losses stay within OD.
pub fn crossing_bound(parameters: &Parameters) -> Duration {
    let (bounds, others) = (parameters.bounds(), u32::from(parameters.max_members));
    let multicast = bounds.multicast(parameters.omission_degree);
    let synchronized =
        2 * (u32::from(parameters.omission_degree) + 2) * (parameters.sync_period + bounds.slot);
    // Each older member may leave just when it should have sent the situation.
    let scheduled = bounds.join + 2 * multicast + others * (bounds.exclusion + multicast);
    let earliest = (nanos(multicast) + Motion::AT_THE_MARKING.passage().0).max(quarantine(parameters));
    // Each other turn may block its own time, and a gap that is just too short.
    synchronized + scheduled + Duration::from_nanos(earliest + turn_length() * u64::from(2 * others + 1))
}

/// One passage, from the marking until the vehicle has crossed. Its lane is its own meanwhile.
pub struct Vehicle {
    road: u8,
    motion: Motion,
    is_going: bool,
    service: EventService,
    schedule: Option<Schedule>,
    /// In the group's time.
    turn: Option<Range<u64>>,
}

impl Vehicle {
    /// A vehicle at the marking of this road, at its top speed. Roads count from 0.
    pub fn new(road: u8) -> Self {
        Self {
            road,
            motion: Motion::AT_THE_MARKING,
            is_going: false,
            service: EventService::default(),
            schedule: None,
            turn: None,
        }
    }

    /// Where it is and how fast it goes, after the last [`Self::steer`].
    pub fn motion(&self) -> Motion {
        self.motion
    }

    /// Each vehicle with its turn, in the group's time. Empty while it is out of the group.
    pub fn turns(&self) -> Vec<(crate::MemberId, Range<u64>)> {
        self.schedule
            .iter()
            .flat_map(|schedule| &schedule.entries)
            .map(|entry| (entry.vehicle, entry.turn()))
            .collect()
    }

    /// Takes each of the member's events. Returns the situation's instant if it has a new schedule.
    pub fn handle(&mut self, event: &Event, member: &Member) -> Option<u64> {
        if let Event::Out(_) = event {
            (self.schedule, self.turn) = (None, None);
        }
        let situation = self.service.handle(event)?;
        let schedule = self.schedule.insert(Schedule::compute(&situation, &member.parameters()?)?);
        // A turn from before it joined may have been given to another since.
        if situation.events.iter().any(|(vehicle, _)| *vehicle == member.id()) {
            self.turn =
                schedule.entries.iter().find(|entry| entry.vehicle == member.id()).map(schedule::Entry::turn);
        }
        Some(situation.instant)
    }

    /// Call it every 10 ms, after its events. Without `member`, its radio has failed.
    pub fn steer(&mut self, member: Option<&mut Member>, now: u64) {
        let time = member.as_ref().filter(|member| member.is_member()).and_then(|member| member.time(now));
        self.is_going = match self.turn.as_ref().zip(time) {
            Some((turn, time)) => self.is_going || is_time_to_go(self.motion, turn, time),
            // One that is out stops. If it is too close for that, its turn is still its own.
            None => self.is_going && !self.motion.can_stop(),
        };
        self.motion = if self.is_going { self.motion.going() } else { self.motion.holding() };
        match member {
            Some(member) if self.motion.has_crossed() => member.leave(),
            Some(member) => self.speak(member, now),
            None => self.forget_group(),
        }
    }

    pub(crate) fn forget_group(&mut self) {
        (self.service, self.schedule, self.turn) = Default::default();
    }

    fn speak(&mut self, member: &mut Member, now: u64) {
        let Some((time, parameters)) =
            member.time(now).zip(member.parameters()).filter(|_| member.is_synchronized())
        else {
            return;
        };
        let has_missed = self.turn.as_ref().is_some_and(|turn| time > turn.end);
        if !self.is_going && (has_missed || !member.is_member() && !member.is_joining()) {
            let mut event = Output::default();
            self.motion.write(event.put(time.to_be_bytes()));
            // It is far below the size limit.
            let _ = EventService::join(member, self.road, &event.0);
        }
        self.service.serve(member, now, |instant| {
            self.schedule.clone().unwrap_or_else(|| Schedule::founded(instant, &parameters)).predict(instant)
        });
    }
}
