//! A plan that is kept, and verified, while streams come and go.

mod advice;
mod audit;
mod changes;
mod channels;
mod entry;
mod keep;
mod registry;
mod resume;

use std::sync::Arc;

use takt_model::{GateList, InputError, Network, Outcome, Plan, PlannedStream, Scenario, Stream, limits};

use crate::demand::StreamId;
use crate::derivation::Derivation;
use crate::domain::Domain;
use crate::monitor::Stage;
use crate::obstacle::Obstacle;
use crate::options::{Budget, Options};
use crate::rhythm::Rhythm;
use crate::routing::Atlas;
use crate::shape::Shape;
use crate::timetable::Timetable;
use crate::topology::Topology;
use crate::verify::Analysis;
use crate::{refusal, solve};
use changes::Touched;
pub use changes::{Changes, StreamChange};
use registry::Registry;

/// Refusals that get advice: one for so much of the effort, within these bounds.
const EFFORT_FOR_ADVICE: usize = 1_000;
const ADVISED: [usize; 2] = [2, 64];
const MOST_IN_CORE: usize = 8;

/// Plans a whole scenario. Streams that do not fit are in the plan with their reasons.
///
/// # Errors
/// If the scenario is not sound.
pub fn plan(scenario: &Scenario, options: &Options) -> Result<Plan, InputError> {
    let mut planner = Planner::new(scenario.network.clone())?;
    planner.set_streams(scenario.streams.clone(), options)?;
    Ok(planner.into_plan())
}

/// One network and its streams. No change alters the plan entry of another admitted stream, and
/// the verifier has passed the plan after each. A clone lets a change be tried.
#[derive(Clone)]
pub struct Planner {
    network: Network,
    topology: Arc<Topology>,
    atlas: Arc<Atlas>,
    registry: Registry,
    table: Timetable,
    derivation: Derivation,
    /// By port.
    gate_lists: Vec<Option<GateList>>,
    /// The verifier's state for the current plan, if it is known.
    analysis: Option<Analysis>,
    /// What [`Self::take_changes`] has to report; `None` for everything.
    touched: Option<Touched>,
}

impl Planner {
    /// # Errors
    /// If the network is not sound.
    pub fn new(network: Network) -> Result<Self, InputError> {
        network.validate().map_err(|error| error.within("network"))?;
        let topology = Arc::new(Topology::new(&network));
        Ok(Self {
            atlas: Arc::new(Atlas::new(&topology)),
            registry: Registry::default(),
            table: Timetable::new(&topology),
            gate_lists: vec![None; topology.ports.len()],
            derivation: Derivation::LATEST,
            analysis: None,
            touched: None,
            topology,
            network,
        })
    }

    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The rule by which its gate lists follow from its reservations. It stays the same for its lifetime.
    pub fn derivation(&self) -> Derivation {
        self.derivation
    }

    /// Every stream, refused ones included.
    pub fn scenario(&self) -> Scenario {
        Scenario::new(
            self.network.clone(),
            self.registry.ids().map(|id| self.registry.requested(id).clone()).collect(),
        )
    }

    /// The stream's entry in the plan.
    pub fn entry(&self, name: &str) -> Option<&PlannedStream> {
        self.registry.entry(self.registry.id_of(name)?)
    }

    pub fn plan(&self) -> Plan {
        let streams = self.registry.ids().filter_map(|id| self.registry.entry(id).cloned()).collect();
        let mut plan = Plan::new(streams, self.gate_lists.iter().flatten().cloned().collect());
        (plan.best_effort, plan.reservations) = (self.best_effort(), self.reservations());
        plan
    }

    fn into_plan(mut self) -> Plan {
        self.analysis = None;
        let details = (self.best_effort(), self.reservations());
        let mut plan =
            Plan::new(self.registry.into_entries(), self.gate_lists.into_iter().flatten().collect());
        (plan.best_effort, plan.reservations) = details;
        plan
    }

    /// Makes `streams` the whole set. Admitted streams that are among them unchanged stay in place.
    ///
    /// # Errors
    /// If a stream is not sound. Nothing has changed then.
    pub fn set_streams(&mut self, streams: Vec<Stream>, options: &Options) -> Result<(), InputError> {
        let budget = Budget::new(options);
        let scenario = Scenario::new(std::mem::take(&mut self.network), streams);
        let sound = scenario.validate();
        self.network = scenario.network;
        sound?;
        let kept: Vec<Option<StreamId>> =
            scenario.streams.iter().map(|stream| self.keep_in_place(stream)).collect();
        let staying: std::collections::HashSet<StreamId> = kept.iter().flatten().copied().collect();
        for id in self.registry.ids().filter(|id| !staying.contains(id)).collect::<Vec<_>>() {
            self.unbook(id);
            self.registry.release(id);
        }
        let mut new = Vec::new();
        let order = scenario.streams.into_iter().zip(kept).map(|(stream, kept)| {
            kept.unwrap_or_else(|| {
                let id = self.hold(stream, None);
                new.push(id);
                id
            })
        });
        let order = order.collect();
        self.registry.list_only(order);
        self.place(&new, options, &budget);
        self.audit_all(new);
        Ok(())
    }

    /// Adds a stream, or replaces the one of that name. A refused stream changes nothing.
    ///
    /// # Errors
    /// If the stream is not sound.
    pub fn admit(&mut self, stream: Stream, options: &Options) -> Result<PlannedStream, InputError> {
        let budget = Budget::new(options);
        self.check(&stream)?;
        if let Some(entry) = self.keep_in_place(&stream).and_then(|id| self.registry.entry(id)) {
            return Ok(entry.clone());
        }
        let old = self.registry.id_of(&stream.name);
        if old.is_none() && self.registry.ids().len() >= limits::STREAMS {
            return Err(InputError::new(
                "name",
                format!("the network has its limit of {} streams", limits::STREAMS),
            ));
        }
        old.into_iter().for_each(|old| self.unbook(old));
        let id = self.hold(stream, None);
        self.place(&[id], options, &budget);
        if self.table.booking_of(id).is_some() {
            self.audit_change(old, id);
        }
        let entry = self.registry.entry(id).cloned().expect("placing gives every stream an entry");
        if entry.schedule().is_some() {
            self.registry.list(id);
            if self.is_radio_only(id) {
                old.into_iter().for_each(|old| self.audit_removal(old));
                self.touch_stream(&entry.name);
            }
        } else {
            self.table.undo(&self.topology, 0);
            self.registry.release(id);
        }
        self.table.forget();
        Ok(entry)
    }

    /// Returns whether there was such a stream.
    pub fn remove(&mut self, name: &str) -> bool {
        let Some(id) = self.registry.id_of(name) else { return false };
        self.unbook(id);
        self.registry.release(id);
        self.audit_removal(id);
        self.touch_removed(name);
        true
    }

    /// The id of the admitted stream that differs from `stream` in nothing that affects the plan.
    fn keep_in_place(&mut self, stream: &Stream) -> Option<StreamId> {
        let id = self.registry.admitted_as(stream)?;
        if self.registry.restate(id, stream) {
            self.touch_stream(&stream.name);
        }
        Some(id)
    }

    /// Looks only at the nodes that the stream names, unless something is wrong.
    fn check(&self, stream: &Stream) -> Result<(), InputError> {
        let names = stream.listeners.iter().chain(stream.path.iter().flatten()).chain([&stream.talker]);
        let mut named = Network::default();
        named.nodes.extend(
            names.filter_map(|name| Some(self.network.nodes[self.topology.find_node(name)?].clone())),
        );
        stream.validate(&named).or_else(|_| stream.validate(&self.network))
    }

    /// For placing `streams` in `table`.
    fn domain(&self, table: &Timetable, streams: &[StreamId]) -> Domain<'_> {
        let demands = self.registry.demands();
        let rhythm = Rhythm::new(table.periods(), streams.iter().map(|&id| &demands[id]), streams.len() == 1);
        Domain { topology: &self.topology, atlas: &self.atlas, demands, rhythm }
    }

    /// Gives each of `streams` its entry.
    fn place(&mut self, streams: &[StreamId], options: &Options, budget: &Budget) {
        let streams = &self.admit_to_channels(streams);
        let mut table = std::mem::take(&mut self.table);
        let domain = self.domain(&table, streams);
        let left = solve::solve(domain, &mut table, streams, options.engine, budget);
        budget.monitor.report(Stage::Verifying, 0);
        let refusals = refusal::explain(domain, &table, &left, budget, &|id| &self.registry.stream(id).name);
        self.table = table;
        streams.iter().for_each(|&id| self.promise(id));
        let advised = (budget.effort(streams.len()) / EFFORT_FOR_ADVICE).clamp(ADVISED[0], ADVISED[1]);
        for (index, (left, mut refusal)) in left.iter().zip(refusals).enumerate() {
            if index < ADVISED[0] && left.obstacle != Obstacle::Untried
                || index < advised && !budget.is_spent()
            {
                let has_core = (1..=MOST_IN_CORE).contains(&left.core.len())
                    && left.core.iter().all(|&id| self.table.booking_of(id).is_some());
                let conflicts = if has_core { left.core.clone() } else { self.in_the_way(left) };
                let names = conflicts.into_iter().map(|id| self.registry.stream(id).name.clone()).collect();
                refusal::advise(&mut refusal, self.offer(left.stream), names, has_core);
            }
            self.registry.decide(left.stream, Outcome::Refused(refusal));
        }
    }

    /// The other riders of a lane keep their windows.
    fn unbook(&mut self, id: StreamId) {
        let Some(booking) =
            self.table.booking_of(id).map(|booking| self.table.remove(&self.topology, booking))
        else {
            return;
        };
        let riders: Vec<_> = booking.riders.iter().filter(|rider| rider.stream != id).cloned().collect();
        let is_needed = |port| riders.iter().any(|rider| rider.route.ports().any(|own| own == port));
        let windows: Vec<_> = booking.windows.iter().filter(|window| is_needed(window.port)).collect();
        if !riders.is_empty() {
            let lengths = windows.iter().map(|window| (window.port, window.length));
            let shape = Shape::on(&self.topology, self.registry.demands(), riders, booking.mode, lengths);
            let starts: Vec<_> = windows.iter().map(|window| window.start).collect();
            self.table.add(&self.topology, Arc::new(shape.booking(&starts, booking.every, booking.queue)));
        }
    }
}
