//! From a stored plan back to a planner.

use std::collections::HashMap;
use std::sync::Arc;

use takt_model::{GateList, InputError, Plan, PlannedStream, Reservation, Scenario, Schedule, limits};

use super::Planner;
use crate::booking::{Booking, Rider};
use crate::derivation::Derivation;
use crate::routing::{Route, Tree};
use crate::shape::Shape;
use crate::time::Time;
use crate::timing::Mode;
use crate::verify::{Analysis, Method, verify};

impl Planner {
    /// Carries on from a plan that a planner made for `scenario`. Its gate lists may be left out, since
    /// they follow from its `reservations`.
    ///
    /// # Errors
    /// If the plan does not hold, or if its `reservations` do not make its gate lists.
    pub fn resume(scenario: &Scenario, plan: &Plan) -> Result<Self, InputError> {
        Self::resume_with(scenario, plan, Derivation::V1)
    }

    /// As [`Self::resume`], for a plan whose gate lists follow by the rule of `derivation`.
    ///
    /// # Errors
    /// As [`Self::resume`].
    pub fn resume_with(scenario: &Scenario, plan: &Plan, derivation: Derivation) -> Result<Self, InputError> {
        scenario.validate()?;
        let form = Analysis::new(&scenario.network, Method::Coarse);
        let mut planner = Self::new(scenario.network.clone())?;
        planner.derivation = derivation;
        let entries: HashMap<&str, &PlannedStream> =
            plan.streams.iter().map(|entry| (entry.name.as_str(), entry)).collect();
        for stream in &scenario.streams {
            let unfit = || InputError::new("streams", format!("{} has no entry that suits it", stream.name));
            let entry = entries.get(stream.name.as_str()).ok_or_else(unfit)?;
            let id = planner.hold(stream.clone(), entry.schedule());
            if entry.schedule().is_some_and(|schedule| !planner.suits(id, schedule, &form)) {
                return Err(unfit());
            }
            planner.registry.list(id);
            planner.registry.decide(id, entry.outcome.clone());
        }
        for (index, reservation) in plan.reservations.iter().enumerate() {
            let booking = planner.booking_for(reservation);
            let unfit = || {
                InputError::new(
                    format!("reservations[{index}]"),
                    "it does not match the streams that it names",
                )
            };
            planner.table.add(&planner.topology, Arc::new(booking.ok_or_else(unfit)?));
        }
        let listed: Vec<_> = planner.registry.ids().collect();
        if let Some(&id) = listed.iter().find(|&&id| {
            planner.schedule(id).is_some()
                && !planner.is_radio_only(id)
                && planner.table.booking_of(id).is_none()
        }) {
            let cause = format!(
                "{} has none, so other streams cannot be fitted around it",
                planner.registry.stream(id).name
            );
            return Err(InputError::new("reservations", cause));
        }
        planner.write_gate_lists(&planner.table.changed_ports(&planner.topology));
        planner.table.forget();
        let whole = Plan::new(plan.streams.clone(), planner.gate_lists.iter().flatten().cloned().collect());
        if let Some(fault) = verify(scenario, &whole)?.into_iter().next() {
            return Err(InputError::new(fault.place, fault.cause));
        }
        let is_rebuilt = |list: &GateList| {
            planner
                .topology
                .port_id(&list.port)
                .is_some_and(|port| planner.gate_lists[port].as_ref() == Some(list))
        };
        match plan.ports.iter().position(|list| !is_rebuilt(list)) {
            Some(index) => {
                Err(InputError::new(format!("ports[{index}]"), "the gate list differs from the reservations"))
            }
            None => Ok(planner),
        }
    }

    pub(super) fn schedule(&self, id: usize) -> Option<&Schedule> {
        self.registry.entry(id)?.schedule()
    }

    fn booking_for(&self, reservation: &Reservation) -> Option<Booking> {
        let riders: Vec<Rider> =
            reservation.streams.iter().map(|name| self.rider(name)).collect::<Option<_>>()?;
        let (shape, starts, queue) = self.rebuild(reservation, riders)?;
        Some(shape.booking(&starts, reservation.every_ns.0 as Time, queue))
    }

    /// The shape, starts and queue of those of the reservation's windows that `riders` use.
    pub(super) fn rebuild(
        &self,
        reservation: &Reservation,
        riders: Vec<Rider>,
    ) -> Option<(Shape, Vec<Time>, u8)> {
        let first = riders.first()?.stream;
        let (queue, demands) = (self.schedule(first)?.priority, self.registry.demands());
        let mode = reservation.rounds.map_or(Mode::Slot, |rounds| Mode::Lane { rounds: rounds.into() });
        let time = |nanos: takt_model::Nanos| (nanos.0 <= 4 * limits::TIME.0).then_some(nanos.0 as Time);
        let every = time(reservation.every_ns).filter(|&every| every > 0)?;
        let is_used = |port| riders.iter().any(|rider| rider.route.ports().any(|own| own == port));
        let windows = reservation
            .windows
            .iter()
            .filter(|window| self.topology.port_id(&window.port).is_some_and(is_used));
        let windows = windows.map(|window| {
            let length = time(window.length_ns).filter(|&length| length <= every)?;
            Some(((self.topology.port_id(&window.port)?, length), time(window.start_ns)?))
        });
        let (lengths, starts): (Vec<_>, Vec<_>) = windows.collect::<Option<_>>()?;
        let mut ports: Vec<_> = lengths.iter().map(|&(port, _)| port).collect();
        let mut needed: Vec<_> = riders.iter().flat_map(|rider| rider.route.ports()).collect();
        let mut streams: Vec<_> = riders.iter().map(|rider| rider.stream).collect();
        [&mut ports, &mut needed, &mut streams].into_iter().for_each(|list| list.sort_unstable());
        needed.dedup();
        let talker = demands[first].talker;
        let suits_mode = match reservation.rounds {
            None => riders.len() == 1 && demands[first].period % every == 0,
            Some(rounds) => {
                (1..=limits::FRAMES).contains(&rounds)
                    && self.table.lanes_of(talker).all(|id| self.table.booking(id).queue != queue)
            }
        };
        let is_sound = suits_mode
            && ports == needed
            && self.topology.ports[lengths[0].0].node == talker
            && streams.windows(2).all(|pair| pair[0] != pair[1])
            && streams.iter().all(|&id| {
                demands[id].talker == talker && self.schedule(id).is_some_and(|own| own.priority == queue)
            })
            && self.table.can_repeat(&self.topology, &ports, every);
        is_sound
            .then(|| (Shape::on(&self.topology, demands, riders, mode, lengths.into_iter()), starts, queue))
    }

    pub(super) fn rider(&self, name: &str) -> Option<Rider> {
        let stream = self.registry.id_of(name).filter(|&id| self.table.booking_of(id).is_none())?;
        let hops = &self.schedule(stream)?.hops;
        let tree = |member: u8| {
            hops.iter()
                .filter(|hop| hop.members.contains(&member))
                .map(|hop| self.topology.port_id(&hop.port))
                .collect()
        };
        let trees: Vec<Tree> =
            (0..self.registry.stream(stream).redundancy).map(tree).collect::<Option<_>>()?;
        Some(Rider { stream, route: Arc::new(Route::of(&trees, &self.topology)?) })
    }
}
