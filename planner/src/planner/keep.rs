//! From an earlier plan to one for a changed scenario.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use takt_model::{InputError, Outcome, Plan, Reservation, Scenario, Stream};

use super::Planner;
use crate::booking::{Booking, Rider};
use crate::demand::StreamId;
use crate::options::{Budget, Options};
use crate::shape::Shape;
use crate::verify::{Analysis, Method};

impl Planner {
    /// Plans `scenario` around an earlier plan. Its streams stay in place unless they, or the network
    /// on their routes, have changed so that their schedules no longer hold.
    ///
    /// # Errors
    /// If the scenario is not sound, or the plan has no `reservations`.
    pub fn keep(scenario: &Scenario, plan: &Plan, options: &Options) -> Result<Self, InputError> {
        let budget = Budget::new(options);
        scenario.validate()?;
        let schedules: HashMap<&str, _> =
            plan.streams.iter().filter_map(|entry| Some((entry.name.as_str(), entry.schedule()?))).collect();
        if plan.reservations.is_empty() && schedules.values().any(|schedule| !schedule.hops.is_empty()) {
            return Err(InputError::new(
                "reservations",
                "the plan has none, so nothing can be fitted around its streams",
            ));
        }
        let mut planner = Self::new(scenario.network.clone())?;
        let (form, mut identities) = (Analysis::new(&scenario.network, Method::Coarse), HashSet::new());
        for stream in &scenario.streams {
            let id = planner.hold(stream.clone(), schedules.get(stream.name.as_str()).copied());
            planner.registry.list(id);
            if let Some(&schedule) = schedules.get(stream.name.as_str())
                && planner.suits(id, schedule, &form)
                && planner.lack_of_airtime(id, &[]).is_none()
                && identities.insert(schedule.dest_mac)
            {
                planner.registry.decide(id, Outcome::Admitted(schedule.clone()));
            }
        }
        // Where two kept streams no longer go together, the one that has changed gives way.
        let changed = planner.changed_since(plan);
        for reservation in &plan.reservations {
            if let Some(booking) = planner.what_holds_of(reservation, &changed) {
                planner.table.add(&planner.topology, Arc::new(booking));
            }
        }
        let is_in_place = |&id: &StreamId| planner.is_radio_only(id) && planner.schedule(id).is_some();
        let listed: Vec<StreamId> = planner.registry.ids().filter(|id| !is_in_place(id)).collect();
        listed.iter().for_each(|&id| planner.renew_entry(id));
        planner.audit_all(changed.into_iter().collect());
        let new: Vec<StreamId> =
            listed.into_iter().filter(|&id| planner.table.booking_of(id).is_none()).collect();
        new.iter().for_each(|&id| planner.registry.forget_entry(id));
        if !new.is_empty() {
            // A talker need not learn a new address, and no frame of a stream that has gone matches another.
            planner.registry.inherit_addresses(&plan.streams);
            planner.place(&new, options, &budget);
            planner.audit_all(new);
            planner.registry.inherit_addresses([]);
        }
        Ok(planner)
    }

    /// Plans these streams and `more` afresh, which may move any of them. They keep their addresses.
    /// One of `more` replaces the stream of its name.
    ///
    /// # Errors
    /// If one of `more` is not sound.
    pub fn repacked(&self, more: Vec<Stream>, options: &Options) -> Result<Self, InputError> {
        let more = Scenario::new(self.network.clone(), more);
        more.validate()?;
        let mut streams = self.scenario().streams;
        let places: HashMap<String, usize> =
            streams.iter().map(|stream| stream.name.clone()).zip(0..).collect();
        for stream in more.streams {
            match places.get(&stream.name) {
                Some(&place) => streams[place] = stream,
                None => streams.push(stream),
            }
        }
        let mut planner = Self::new(more.network)?;
        planner.registry.inherit_addresses(self.registry.ids().filter_map(|id| self.registry.entry(id)));
        planner.set_streams(streams, options)?;
        planner.registry.inherit_addresses([]);
        Ok(planner)
    }

    fn changed_since(&self, plan: &Plan) -> BTreeSet<StreamId> {
        let stored = plan
            .reservations
            .iter()
            .flat_map(|reservation| reservation.streams.iter().zip(&reservation.checksums));
        stored
            .filter_map(|(name, &checksum)| {
                self.registry.id_of(name).filter(|&id| self.registry.demands()[id].checksum() != checksum)
            })
            .collect()
    }

    /// The reservation's windows, for those of its streams for which they are still enough.
    fn what_holds_of(&self, reservation: &Reservation, changed: &BTreeSet<StreamId>) -> Option<Booking> {
        let fitted = |riders: &[Rider]| {
            let (shape, starts, queue) = self.rebuild(reservation, riders.to_vec())?;
            let booking = shape.booking(&starts, reservation.every_ns.0 as i64, queue);
            self.is_enough(reservation, &shape, &booking).then_some(booking)
        };
        let mut riders: Vec<Rider> = reservation.streams.iter().filter_map(|name| self.rider(name)).collect();
        fitted(&riders).or_else(|| {
            let mut staying = Vec::new();
            riders.sort_by_key(|rider| changed.contains(&rider.stream));
            for rider in riders {
                staying.push(rider);
                staying.truncate(staying.len() - usize::from(fitted(&staying).is_none()));
            }
            fitted(&staying)
        })
    }

    fn is_enough(&self, reservation: &Reservation, shape: &Shape, booking: &Booking) -> bool {
        let starts: Vec<_> = booking.windows.iter().map(|window| window.start).collect();
        let is_as_stored = |window: &crate::booking::Window| {
            let name = &self.topology.ports[window.port].name;
            reservation
                .windows
                .iter()
                .any(|stored| stored.port == *name && stored.length_ns.0 == window.length as u64)
        };
        let is_on_grid = |(step, start): (&crate::shape::Step, &i64)| {
            [*start, step.length, booking.every].iter().all(|time| time % step.grid == 0)
        };
        let demands = self.registry.demands();
        let suits_talker = match booking.mode.is_lane() {
            true => {
                booking.mode.head_start(booking.every) + shape.first_length() <= shape.period
                    && !booking.streams().any(|id| demands[id].needs_slot())
            }
            false => booking.streams().all(|id| demands[id].time_aware),
        };
        suits_talker
            && booking.windows.iter().all(is_as_stored)
            && shape.steps.iter().zip(&starts).all(is_on_grid)
            && (0..starts.len())
                .all(|step| shape.ready(step, &starts).is_none_or(|ready| ready <= starts[step]))
            && shape.exits.iter().zip(&booking.worst).all(|(exit, worst)| {
                worst.latency <= exit.limit.latency
                    && worst.jitter <= exit.limit.jitter
                    && starts[0] + worst.latency <= exit.deadline
            })
    }
}
