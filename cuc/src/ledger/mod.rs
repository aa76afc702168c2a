//! Every flow, the stream that it is part of, and what the CNC has said of that. No I/O.

mod configs;
mod error;
mod excess;
mod groups;
mod holds;
mod learning;
mod phase;
mod report;
mod room;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Instant;

pub(crate) use learning::Observation;
pub(crate) use phase::PhaseReport;
pub(crate) use report::{FlowOrigin, FlowReport, StaticReport, UnmatchedReport};
use takt_model::{Nanos, Scenario, Stream, UdpFlow};

use crate::events::Event;
use crate::fault::{Fault, at_most};
use crate::flows::{Flow, FlowId, Matcher, Needs, Pairing, Rules, Unmatched};
use crate::learned::Learned;
use crate::measure::Measured;
use crate::streams::{self, Route, RouteError, Stations};
use crate::uni::{Reply, Request, Reservations};
use crate::{Options, limits};
use configs::Configs;
use groups::Group;
use holds::{Hold, Holds};
use room::Room;

struct Entry {
    flow: Flow,
    /// Those of the flow, with what has been learned of it.
    needs: Needs,
    measured: Option<Measured>,
    /// Or why it has none. `None` while the network is unknown.
    route: Option<Result<Route, RouteError>>,
    /// The traffic to a group that it is part of, if its listener is in no station.
    stray_from: Option<UdpFlow>,
    /// The arrival of the announcement that completed the flow. An imported one has none.
    arrived: Option<Instant>,
    request_ready: Option<Instant>,
    answered: Option<Instant>,
    /// `None` without network first.
    hold: Option<Hold>,
}

impl Entry {
    fn route(&self) -> Option<&Route> {
        self.route.as_ref()?.as_ref().ok()
    }

    /// The period and the size, or why the flow stays best effort.
    fn traffic(&self) -> Result<(Nanos, u32), &'static str> {
        streams::traffic_of(self.flow.protocol, &self.needs)
    }
}

pub(crate) struct Ledger {
    matcher: Matcher,
    statics: Vec<Stream>,
    entries: BTreeMap<FlowId, Entry>,
    unmatched: BTreeMap<FlowId, Unmatched>,
    room: Room,
    holds: Holds,
    configs: Configs,
    /// Grows with every change to `entries` that an export would show.
    revision: u64,
    imported: usize,
    groups: HashMap<UdpFlow, Group>,
    /// The groups whose flows have changed since their streams were made.
    stale: HashSet<UdpFlow>,
    /// Flows whose request has been made since the clock was last read.
    newly_requested: Vec<FlowId>,
    stations: Option<Stations>,
    /// The Linux stations that an agent serves.
    agents: HashSet<String>,
    hears_its_devices: bool,
    learned: Learned,
    cnc_away: Option<String>,
    reservations: Reservations,
}

impl Ledger {
    pub(crate) fn new(
        rules: Rules,
        statics: Vec<Stream>,
        reservations: Reservations,
        options: &Options,
    ) -> Self {
        Self {
            matcher: Matcher::new(rules),
            statics,
            entries: BTreeMap::new(),
            unmatched: BTreeMap::new(),
            room: Room::default(),
            holds: Holds::new(options),
            configs: Configs::default(),
            revision: 0,
            imported: 0,
            groups: HashMap::new(),
            stale: HashSet::new(),
            newly_requested: Vec::new(),
            stations: None,
            agents: HashSet::new(),
            hears_its_devices: false,
            learned: Learned::default(),
            cnc_away: None,
            reservations,
        }
    }

    pub(crate) fn flow_count(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// Returns the first limit that left something out.
    pub(crate) fn handle_events(&mut self, events: Vec<Event>, arrived: Instant) -> Result<(), Fault> {
        let mut outcome = Ok(());
        for event in events {
            self.configs.note(&event);
            for (id, pairing) in self.matcher.handle(event) {
                outcome = outcome.and(self.set_pairing(id, pairing, arrived));
            }
        }
        self.remake_streams();
        outcome
    }

    /// The same for what another matcher has found.
    pub(crate) fn handle_pairings(
        &mut self,
        pairings: impl Iterator<Item = (FlowId, Option<Pairing>)>,
        arrived: Instant,
    ) -> Result<(), Fault> {
        let outcomes: Vec<_> = pairings.map(|(id, pairing)| self.set_pairing(id, pairing, arrived)).collect();
        self.remake_streams();
        outcomes.into_iter().collect()
    }

    fn set_pairing(&mut self, id: FlowId, pairing: Option<Pairing>, arrived: Instant) -> Result<(), Fault> {
        self.unmatched.remove(&id);
        self.entries.get(&id).inspect(|old| self.room.give_back(&old.flow));
        let (flow, outcome) = match pairing {
            None => (None, Ok(())),
            Some(Ok(flow)) => {
                let outcome = self.room.take(&flow);
                (outcome.is_ok().then_some(flow), outcome)
            }
            Some(Err(unmatched)) => {
                let outcome = at_most(self.unmatched.len() + 1, limits::UNMATCHED, "unmatched pairs");
                self.unmatched.extend(outcome.is_ok().then_some((id, *unmatched)));
                (None, outcome)
            }
        };
        self.set_flow(id, flow, Some(arrived));
        outcome
    }

    /// Replaces the imported flows.
    pub(crate) fn import(&mut self, flows: Vec<Flow>) {
        let places = 0..flows.len().max(self.imported);
        self.imported = flows.len();
        let mut flows = flows.into_iter();
        places.for_each(|i| self.set_flow(FlowId::Imported(i), flows.next(), None));
        self.remake_streams();
    }

    /// Takes in which stations an agent serves.
    pub(crate) fn set_agents(&mut self, agents: HashSet<String>) {
        if self.agents != agents {
            self.agents = agents;
            Vec::from_iter(self.groups.keys().copied()).into_iter().for_each(|udp| self.start_over(udp));
        }
    }

    /// Takes in what the CNC holds: `None` if it has no network.
    pub(crate) fn compare(&mut self, scenario: Option<Scenario>, now: Instant) {
        self.cnc_away = None;
        let known = self.stations.as_ref().map(|stations| &stations.network);
        let network_changed = known != scenario.as_ref().map(|scenario| &scenario.network);
        let network = scenario.map(|scenario| {
            self.reservations.compare(scenario.streams, network_changed, now);
            scenario.network
        });
        if network_changed {
            self.stations = network.map(Stations::new);
            self.reroute_everything();
        }
        let is_renamed = |(&udp, group): (&UdpFlow, &Group)| {
            let name = group.stream_name()?;
            (self.reservations.inherited_name(udp)? != name).then_some(udp)
        };
        self.stale.extend(self.groups.iter().filter_map(is_renamed));
        if self.reservations.take_has_more_room() {
            self.retry_better_ways();
        }
        self.remake_streams();
        self.settle_all_holds();
        self.configs.review();
    }

    /// A backup follows the CNC's streams, and changes none.
    pub(crate) fn set_active(&mut self, is_active: bool) {
        self.reservations.set_active(is_active);
        self.configs.review();
    }

    pub(crate) fn requested_streams(&self) -> Vec<Stream> {
        self.reservations.streams().cloned().collect()
    }

    pub(crate) fn note_cnc_away(&mut self, cause: &str) {
        self.cnc_away = Some(cause.to_owned());
        // It may come back with more room, and a second try may have been lost on the way.
        self.reservations.retry_refused();
        self.configs.review();
    }

    /// Ends the identification time of the flows that the last change made a request for.
    pub(crate) fn note_requests_ready(&mut self, now: Instant) {
        for id in std::mem::take(&mut self.newly_requested) {
            let Some(entry) = self.entries.get(&id) else { continue };
            // A flow may join a stream without changing it.
            let is_answered =
                self.stream_of(entry).is_ok_and(|name| self.reservations.answer(name).is_some());
            self.entries.entry(id).and_modify(|entry| {
                entry.request_ready = Some(now);
                entry.answered = is_answered.then_some(now);
            });
        }
    }

    /// What to send in one request; empty if there is nothing.
    pub(crate) fn next_requests(&mut self) -> Vec<Request> {
        let next = |this: &mut Self| match this.stations {
            Some(_) => this.reservations.next_requests(),
            None => Vec::new(),
        };
        let mut requests = next(self);
        // A station's limit may have refused some.
        while self.fall_back() && requests.is_empty() {
            requests = next(self);
        }
        if requests.is_empty() {
            requests = next(self);
        }
        self.settle_all_holds();
        requests
    }

    pub(crate) fn handle_replies(
        &mut self,
        replies: impl IntoIterator<Item = (Request, Reply)>,
        now: Instant,
    ) {
        for (request, reply) in replies {
            self.reservations.handle_reply(&request, reply);
            if let Request::Put { stream, .. } = request
                && let Some(answer) = self.reservations.answer(&stream.name)
                && let Some(group) = stream.udp.and_then(|udp| self.groups.get_mut(&udp))
            {
                if let Some(status) = &answer.status {
                    group.watch.begin(status.counters.unwrap_or_default(), now);
                }
                for &id in &group.flows {
                    self.entries.entry(id).and_modify(|entry| entry.answered = entry.answered.or(Some(now)));
                }
            }
        }
        self.fall_back();
        self.settle_all_holds();
        self.configs.review();
    }

    fn set_flow(&mut self, id: FlowId, flow: Option<Flow>, arrived: Option<Instant>) {
        if self.entries.get(&id).map(|entry| &entry.flow) == flow.as_ref() {
            return;
        }
        self.configs.set_flow(id, flow.is_some());
        let old = self.entries.remove(&id).inspect(|old| self.set_membership(id, old, false));
        let Some(flow) = flow else { return self.holds.end(id) };
        let hold = arrived.and_then(|now| self.holds.begin(id, &flow, old.and_then(|old| old.hold), now));
        let needs = flow.needs;
        let entry = Entry {
            flow,
            needs,
            measured: None,
            route: None,
            stray_from: None,
            arrived,
            request_ready: None,
            answered: None,
            hold,
        };
        self.insert(id, entry);
    }

    fn insert(&mut self, id: FlowId, mut entry: Entry) {
        entry.route = self.stations.as_ref().map(|stations| stations.route(&entry.flow));
        entry.stray_from = self.stations.as_ref().and_then(|stations| stations.stray_from(&entry.flow));
        entry.needs = self.needs_of(&entry);
        self.set_membership(id, &entry, true);
        self.entries.insert(id, entry);
    }

    fn reroute_everything(&mut self) {
        for (id, entry) in std::mem::take(&mut self.entries) {
            self.set_membership(id, &entry, false);
            self.insert(id, entry);
        }
        self.remake_streams();
        for stream in &self.statics {
            match &self.stations {
                Some(stations) if stream.validate(&stations.network).is_ok() => {
                    self.reservations.want(stream.clone())
                }
                _ => self.reservations.release(&stream.name),
            }
        }
    }
}
