//! The ways in which a stream on a given route could be booked, best first.

use std::rc::Rc;

use crate::booking::Rider;
use crate::demand::Queues;
use crate::domain::Domain;
use crate::place::Fit;
use crate::shape::Shape;
use crate::time::{Time, ceil_div};
use crate::timetable::{BookingId, Timetable};
use crate::timing::Mode;

/// A burst that takes more of its lane's time than one part in this many is spread over windows.
const HEAVY: Time = 10;

pub(crate) struct Choice {
    pub(crate) shape: Rc<Shape>,
    pub(crate) every: Time,
    pub(crate) queues: Queues,
    /// The lane that this choice replaces by a wider one.
    pub(crate) joins: Option<BookingId>,
}

impl Choice {
    pub(crate) fn fit<'a>(&'a self, domain: &Domain<'a>, waiting: bool) -> Fit<'a> {
        Fit {
            topology: domain.topology,
            shape: &self.shape,
            every: self.every,
            queues: self.queues,
            waiting,
            sparing: false,
        }
    }
}

impl Domain<'_> {
    /// The kinds of booking to try for a stream, as "is it a lane", best first.
    pub(crate) fn kinds(&self, stream: usize, shares_windows: bool) -> &'static [bool] {
        let demand = &self.demands[stream];
        match () {
            () if !demand.time_aware => &[true],
            () if demand.needs_slot() => &[false],
            () if self.rhythm.is_in_tune(demand) && !shares_windows => &[false, true],
            () => &[true, false],
        }
    }

    pub(crate) fn choices(&self, table: &Timetable, rider: &Rider, lane: bool) -> Vec<Choice> {
        if lane { self.lanes(table, rider) } else { self.slots(table, rider) }
    }

    fn shape(&self, riders: Vec<Rider>, mode: Mode) -> Option<Rc<Shape>> {
        Shape::new(self.topology, self.demands, riders, mode).map(Rc::new)
    }

    fn slots(&self, table: &Timetable, rider: &Rider) -> Vec<Choice> {
        let Some(shape) = self.shape(vec![rider.clone()], Mode::Slot) else { return Vec::new() };
        let queues = self.demands[rider.stream].queues;
        let periods = self.rhythm.slot_periods(self.topology, table, &shape);
        periods.into_iter().map(|every| Choice { shape: shape.clone(), every, queues, joins: None }).collect()
    }

    /// Joining a lane as it is comes first, then a lane of one's own, then speeding up a lane.
    fn lanes(&self, table: &Timetable, rider: &Rider) -> Vec<Choice> {
        let demand = &self.demands[rider.stream];
        let (mut joined, mut retimed, mut free) = (Vec::new(), Vec::new(), demand.queues);
        for id in table.lanes_of(demand.talker) {
            let lane = table.booking(id);
            let queues = demand.queues & 1 << lane.queue;
            free &= !queues;
            let riders = || lane.riders.iter().chain([rider]).cloned().collect();
            if queues != 0
                && lane.mode == (Mode::Lane { rounds: 1 })
                && let Some(shape) = self.shape(riders(), lane.mode)
            {
                let choice = |every| Choice { shape: shape.clone(), every, queues, joins: Some(id) };
                joined.push(choice(lane.every));
                let periods = self.rhythm.lane_periods(
                    self.topology,
                    table,
                    &shape,
                    shape.longest(),
                    longest_wait(&shape),
                );
                retimed.extend(periods.into_iter().filter(|&every| every != lane.every).map(choice));
            }
        }
        if free != 0 {
            joined.extend(self.own_lanes(table, rider, free));
        }
        joined.extend(retimed);
        joined
    }

    fn own_lanes(&self, table: &Timetable, rider: &Rider, queues: Queues) -> Vec<Choice> {
        let frames = self.demands[rider.stream].frames;
        let with_rounds = |rounds| self.shape(vec![rider.clone()], Mode::Lane { rounds });
        let (Some(whole), Some(finest)) = (with_rounds(1), with_rounds(frames)) else { return Vec::new() };
        let choice = |shape: Rc<Shape>, every| Choice { shape, every, queues, joins: None };
        let mut choices = Vec::new();
        let periods =
            self.rhythm.lane_periods(self.topology, table, &finest, finest.longest(), longest_wait(&finest));
        for &every in &periods {
            // The most rounds that the bounds allow make the shortest windows.
            let most = frames.min(longest_wait(&finest) / every);
            let fewer = std::iter::successors(Some(most), |&rounds| Some(rounds - ceil_div(rounds, 16)))
                .take_while(|&rounds| rounds > 1);
            let spread = fewer
                .filter_map(with_rounds)
                .find(|shape| shape.mode.head_start(every) <= longest_wait(shape));
            let mut shapes: Vec<_> = [Some(whole.clone()), spread].into_iter().flatten().collect();
            if whole.longest() > every / HEAVY {
                shapes.reverse();
            }
            choices.extend(shapes.into_iter().map(|shape| choice(shape, every)));
        }
        if periods.is_empty() {
            // No period works. The shortest one shows by how much.
            let every = 2 * finest.longest() + finest.steps.iter().map(|step| step.grid).max().unwrap_or(1);
            choices.push(choice(whole, every));
        }
        choices
    }
}

/// The longest that a lane's bounds let a release wait at the talker.
fn longest_wait(shape: &Shape) -> Time {
    let starts = shape.unhindered();
    let spare = shape.exits.iter().map(|exit| {
        let worst = shape.worst(exit, &starts, 0);
        let jitter = if exit.tails.len() == 1 { worst.jitter } else { 0 };
        (exit.limit.latency - worst.latency).min(exit.limit.jitter - jitter)
    });
    spare.fold(shape.period - shape.first_length(), Time::min)
}
