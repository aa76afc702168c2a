//! Every flow, the stream that it is part of, and what the CNC has said of that. No I/O.

mod configs;
mod holds;
mod phase;
mod report;
mod room;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::Instant;

pub(crate) use phase::PhaseReport;
pub(crate) use report::{FlowOrigin, FlowReport, StaticReport, UnmatchedReport};
use takt_model::{Scenario, Stream, UdpFlow};

use crate::events::Event;
use crate::fault::{Fault, at_most};
use crate::flows::{Flow, FlowId, Matcher, Pairing, Rules, Unmatched};
use crate::streams::{self, Route, Stations};
use crate::uni::{Reply, Request, Reservations};
use crate::{Options, limits};
use configs::Configs;
use holds::{Hold, Holds};
use room::Room;

struct Entry {
    flow: Flow,
    /// Or why it has none. `None` while the network is unknown.
    route: Option<Result<Route, String>>,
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
}

/// The traffic from one station to one port of another, or to one multicast group.
#[derive(Default)]
struct Group {
    flows: BTreeSet<FlowId>,
    /// Reliable flows in the other direction, whose ACKNACKs come to this port.
    acknowledged: BTreeSet<FlowId>,
    /// The stream's name, or what is wrong with the stream. The name stays while flows come and go,
    /// because the CNC can replace a stream without a gap only under the same name.
    stream: Option<Result<String, String>>,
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
            let name = group.stream.as_ref()?.as_ref().ok()?;
            (self.reservations.inherited_name(udp)? != name).then_some(udp)
        };
        self.stale.extend(self.groups.iter().filter_map(is_renamed));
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
                (entry.request_ready, entry.answered) = (Some(now), is_answered.then_some(now));
            });
        }
    }

    /// What to send in one request; empty if there is nothing.
    pub(crate) fn next_requests(&mut self) -> Vec<Request> {
        let requests = self.stations.as_ref().map(|_| self.reservations.next_requests()).unwrap_or_default();
        // A station's limit may have refused some.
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
                && self.reservations.answer(&stream.name).is_some()
                && let Some(group) = stream.udp.and_then(|udp| self.groups.get(&udp))
            {
                for &id in &group.flows {
                    self.entries.entry(id).and_modify(|entry| entry.answered = entry.answered.or(Some(now)));
                }
            }
        }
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
        self.insert(id, Entry { flow, route: None, arrived, request_ready: None, answered: None, hold });
    }

    fn insert(&mut self, id: FlowId, mut entry: Entry) {
        entry.route = self.stations.as_ref().map(|stations| stations.route(&entry.flow));
        self.set_membership(id, &entry, true);
        self.entries.insert(id, entry);
    }

    fn set_membership(&mut self, id: FlowId, entry: &Entry, is_member: bool) {
        self.revision += 1;
        let Some(route) = entry.route() else { return };
        let set =
            |members: &mut BTreeSet<_>| if is_member { members.insert(id) } else { members.remove(&id) };
        set(&mut self.groups.entry(route.udp()).or_default().flows);
        self.stale.insert(route.udp());
        if entry.flow.needs.reliable {
            set(&mut self.groups.entry(route.reverse_udp()).or_default().acknowledged);
            self.stale.insert(route.reverse_udp());
        }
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

    fn remake_streams(&mut self) {
        for udp in std::mem::take(&mut self.stale) {
            let Some(mut group) = self.groups.remove(&udp) else { continue };
            let made = self.make_stream(&group);
            if let Some(Ok(name)) = &group.stream
                && !matches!(&made, Some(Ok(stream)) if stream.name == *name)
            {
                self.reservations.release(name);
            }
            group.stream = made.map(|made| {
                let stream = made?;
                let name = stream.name.clone();
                self.reservations.want(stream);
                let is_untimed = |id: &&FlowId| self.entries[*id].request_ready.is_none();
                self.newly_requested.extend(group.flows.iter().filter(is_untimed));
                Ok(name)
            });
            if !group.flows.is_empty() || !group.acknowledged.is_empty() {
                self.groups.insert(udp, group);
            }
        }
        self.settle_new_holds();
    }

    fn make_stream(&self, group: &Group) -> Option<Result<Stream, String>> {
        let stations = self.stations.as_ref()?;
        let reserving = self.counted(&group.flows, |flow| streams::traffic_of(flow).is_ok());
        let flows: Vec<_> =
            reserving.iter().filter_map(|entry| Some((&entry.flow, entry.route()?))).collect();
        let (_, route) = flows.first()?;
        let name = match (self.reservations.inherited_name(route.udp()), &group.stream) {
            (Some(name), _) | (_, Some(Ok(name))) => name.clone(),
            _ => streams::stream_name(flows.iter().map(|(flow, _)| &flow.topic).min()?, route.udp()),
        };
        if self.statics.iter().any(|stream| stream.name == name || stream.udp == Some(route.udp())) {
            return Some(Err("a static flow has the same name, or the same addresses and port".to_owned()));
        }
        let acknowledged = self.counted(&group.acknowledged, |_| true).len();
        let stream =
            streams::stream_for(name, &flows, acknowledged, |route| stations.has_second_path(route))?;
        let checked = stream.validate(&stations.network);
        Some(checked.map(|()| stream).map_err(|error| format!("its stream would be invalid: {error}")))
    }

    /// An imported flow stands in for a discovered one of its topic, so only one of the two counts.
    fn counted(&self, ids: &BTreeSet<FlowId>, is_relevant: impl Fn(&Flow) -> bool) -> Vec<&Entry> {
        let relevant = ids.iter().map(|id| &self.entries[id]).filter(|entry| is_relevant(&entry.flow));
        let (mut counted, imported): (Vec<_>, Vec<_>) = relevant.partition(|entry| entry.arrived.is_some());
        let discovered: HashSet<_> = counted.iter().map(|entry| &entry.flow.topic).collect();
        counted.extend(imported.into_iter().filter(|entry| !discovered.contains(&entry.flow.topic)));
        counted
    }
}
