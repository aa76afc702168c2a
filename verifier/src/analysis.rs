//! The bounds of a whole network, kept up to date as streams and gate lists change.
//!
//! Each port turns bounds on arrivals into bounds on departures. Once no port changes anything,
//! the bounds hold by induction over time, however the ports depend on one another.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use num_integer::Integer;
use takt_model::{GateList, MacAddress, Network, PortName, Reservation, Schedule, Stream, limits};

use crate::fault::{Cause, Fault, Place};
use crate::listing::ListingFault;
use crate::port::{Closing, Departures, Gates, QueueFault, check_exposure, check_unscheduled};
use crate::resources::{Ledger, check_queues};
use crate::stream::{AdmittedStream, Hop, ScheduleFault};
use crate::topology::Topology;
use crate::traffic::{Time, User, queues_of};
use crate::{arrivals, claims, devices, parallel, settings};

/// How often one port is looked at before its bounds count as growing without end.
const MOST_VISITS: u32 = 500;
/// With so many ports failing at once, the plan is given up.
const MOST_FAILING: usize = 1000;
/// Ports that are visited side by side, if many are waiting.
const WAVE: usize = 1024;
/// The most frames of one stream that the fine method follows one by one.
const MOST_FOLLOWED: Time = 4096;

/// How closely an [`Analysis`] follows the frames. Each method is sound, so one proof is enough.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// One bound covers all releases of a stream, and talkers' queues are described by windows.
    Coarse,
    /// Releases are followed one by one until the gates on the route repeat.
    Fine,
}

#[derive(Clone, Default)]
struct PortState {
    gates: Option<Gates>,
    /// Stream and hop.
    users: Vec<(usize, usize)>,
    queued: bool,
}

/// The worst cases of a network's wired streams. After a change it visits only the ports that this affects.
#[derive(Clone)]
pub struct Analysis {
    pub(crate) topology: Topology,
    method: Method,
    ports: Vec<PortState>,
    streams: Vec<Option<AdmittedStream>>,
    identities: HashSet<(u16, MacAddress)>,
    ledger: Ledger,
    changed_ports: VecDeque<usize>,
    changed_nodes: BTreeSet<usize>,
    changed_streams: BTreeSet<usize>,
    faults: Vec<Fault>,
}

impl Analysis {
    /// A network without streams and gate lists. It must have passed [`Network::validate`].
    pub fn new(network: &Network, method: Method) -> Self {
        let topology = Topology::new(network);
        Self {
            ports: topology.ports.iter().map(|_| PortState::default()).collect(),
            ledger: Ledger::new(&topology),
            topology,
            method,
            streams: Vec::new(),
            identities: HashSet::new(),
            changed_ports: VecDeque::new(),
            changed_nodes: BTreeSet::new(),
            changed_streams: BTreeSet::new(),
            faults: Vec::new(),
        }
    }

    /// Replaces the gate list of a port. With `None` it has none.
    pub fn set_gates(&mut self, name: &PortName, list: Option<&GateList>) {
        let Some(&port) = self.topology.port_named.get(name) else {
            return self.faults.push(Fault::new(Place::Port(name.clone()), ListingFault::UnknownPort));
        };
        let egress = &self.topology.ports[port];
        match list.map(|list| devices::read_list(list, egress, &self.topology.nodes[egress.node])).transpose()
        {
            Ok(cycle) if cycle.as_ref() == self.ports[port].gates.as_ref().map(|gates| &gates.cycle) => {}
            Ok(cycle) => {
                let closing = Closing::new(&self.topology.nodes[egress.node].capabilities, egress);
                self.ports[port].gates = cycle.map(|cycle| Gates::new(cycle, closing));
                self.changed_nodes.insert(egress.node);
                self.enqueue(port);
            }
            Err(cause) => self.faults.push(Fault::new(Place::Port(name.clone()), cause)),
        }
    }

    /// Whether the schedule's route and terms suit the stream, whatever its times.
    pub fn is_well_formed(&self, request: &Stream, schedule: &Schedule) -> bool {
        AdmittedStream::new(request, schedule, &self.topology).is_ok()
    }

    /// Adds streams that have passed [`Stream::validate`], each under a small id that is not in use.
    /// Their gate lists must be set first.
    pub fn add(&mut self, admitted: &[(usize, &Stream, &Schedule)]) {
        let streams =
            parallel::map(admitted, |&(id, request, schedule)| self.stream_alone(id, request, schedule));
        for (&(id, request, _), stream) in admitted.iter().zip(streams) {
            match stream {
                Ok(stream) => self.insert(id, stream),
                Err(cause) => self.faults.push(Fault::new(Place::Stream(request.name.clone()), cause)),
            }
        }
    }

    /// Starting from the stream's bounds in an empty network saves most visits to ports.
    fn stream_alone(
        &self,
        id: usize,
        request: &Stream,
        schedule: &Schedule,
    ) -> Result<AdmittedStream, Cause> {
        let mut stream = AdmittedStream::new(request, schedule, &self.topology)?;
        for hop in 0..stream.hops.len() {
            let port = stream.hops[hop].port;
            let mut user = [self.user(id, &stream, hop)];
            let passed = self.gates(port).and_then(|gates| gates.pass(&mut user, self.departures(port)));
            passed.map_err(|cause| Cause::Alone(self.topology.ports[port].name.clone(), cause))?;
            let [user] = user;
            stream.hops[hop].passages = user.passages;
        }
        Ok(stream)
    }

    fn insert(&mut self, id: usize, stream: AdmittedStream) {
        if !self.identities.insert(stream.identity) {
            self.faults.push(Fault::new(Place::Stream(stream.name.clone()), ScheduleFault::SameIdentity));
        }
        for (index, hop) in stream.hops.iter().enumerate() {
            self.ports[hop.port].users.push((id, index));
            self.enqueue(hop.port);
        }
        if self.streams.len() <= id {
            self.streams.resize_with(id + 1, || None);
        }
        self.streams[id] = Some(stream);
        self.changed_streams.insert(id);
    }

    /// Takes out the stream that was added under `id`, if there is one.
    pub fn remove(&mut self, id: usize) {
        let Some(stream) = self.streams.get_mut(id).and_then(Option::take) else { return };
        self.identities.remove(&stream.identity);
        self.ledger.strike(id);
        for hop in &stream.hops {
            self.ports[hop.port].users.retain(|&(user, _)| user != id);
            self.enqueue(hop.port);
        }
    }

    /// Follows the changes since the last call. After a fault the analysis is of no further use.
    pub fn settle(&mut self) -> Vec<Fault> {
        for node in std::mem::take(&mut self.changed_nodes) {
            let device = &self.topology.nodes[node];
            let mut lists: Vec<_> =
                device.ports.iter().filter_map(|&p| Some(&self.ports[p].gates.as_ref()?.cycle)).collect();
            if let Err(cause) = devices::check_chip(device, &mut lists) {
                self.faults.push(Fault::new(Place::Node(device.name.clone()), cause));
            }
        }
        // A port can fail on bounds that are partly out of date, so only its last visit counts.
        let mut visits = HashMap::new();
        let mut failing = BTreeMap::new();
        while !self.changed_ports.is_empty() && self.faults.is_empty() && failing.len() < MOST_FAILING {
            // Ports of one wave do not see one another's changes, and are visited again if there are any.
            let size =
                if self.changed_ports.len() > WAVE / 4 { WAVE.min(self.changed_ports.len()) } else { 1 };
            let wave: Vec<usize> = self.changed_ports.drain(..size).collect();
            wave.iter().for_each(|&port| self.ports[port].queued = false);
            for (&port, changed) in wave.iter().zip(parallel::map(&wave, |&port| self.visit(port))) {
                let visit = *visits.entry(port).and_modify(|count| *count += 1).or_insert(1);
                failing.remove(&port);
                match changed {
                    _ if visit > MOST_VISITS => self.faults.push(self.fault_at(port, QueueFault::Endless)),
                    Ok(changed) => changed.into_iter().for_each(|user| self.record(user)),
                    Err(cause) => drop(failing.insert(port, cause)),
                }
            }
        }
        for (port, cause) in failing {
            self.faults.push(self.fault_at(port, cause));
        }
        if self.faults.is_empty() {
            self.check_changed_streams();
            self.check_bridges(visits.into_keys());
        }
        std::mem::take(&mut self.faults)
    }

    /// Whether a reservation agrees with the gate lists and with the frames of the stream under `id`.
    /// The analysis must have settled without a fault.
    pub fn check_reservation(&self, id: usize, reservation: &Reservation) -> Option<Fault> {
        let stream = self.streams.get(id)?.as_ref()?;
        let is_open = |port, time| {
            self.gates(port).is_ok_and(|gates| gates.of(stream.queue).is_open_throughout(time, time))
        };
        let cause = settings::check_reservation(stream, reservation, &self.topology, is_open).err()?;
        Some(Fault::new(Place::Stream(stream.name.clone()), cause))
    }

    fn check_changed_streams(&mut self) {
        let changed: Vec<(usize, &AdmittedStream)> = std::mem::take(&mut self.changed_streams)
            .into_iter()
            .filter_map(|id| Some((id, self.streams[id].as_ref()?)))
            .collect();
        let broken = parallel::map(&changed, |(_, stream)| {
            let bound = claims::check(stream, &self.topology).err().map(Cause::from);
            let cause =
                bound.or_else(|| Some(settings::check_recovery(stream, &self.topology).err()?.into()))?;
            Some(Fault::new(Place::Stream(stream.name.clone()), cause))
        });
        self.faults.extend(broken.into_iter().flatten());
        for (id, stream) in changed {
            self.ledger.enter(id, stream, &self.topology);
        }
    }

    /// The queues of the `visited` ports, and the bridges that have taken on more.
    fn check_bridges(&mut self, visited: impl Iterator<Item = usize>) {
        let queue_limit = |port: usize| {
            let node = &self.topology.nodes[self.topology.ports[port].node];
            Some((port, node.capabilities.queue_frames.filter(|_| node.forwards)?))
        };
        let limited: BTreeMap<usize, u32> = visited.filter_map(queue_limit).collect();
        for (port, limit) in limited {
            if let Err(shortage) = check_queues(self.users_of(port), limit, |id| self.name_of(id)) {
                self.faults.push(Fault::new(Place::Port(self.topology.ports[port].name.clone()), shortage));
            }
        }
        for node in self.ledger.take_changed() {
            let checked =
                self.ledger.check(node, &self.topology, || self.crossing(node), |id| self.name_of(id));
            if let Err(shortage) = checked {
                self.faults.push(Fault::new(Place::Node(self.topology.nodes[node].name.clone()), shortage));
            }
        }
    }

    pub(crate) fn streams(&self) -> impl Iterator<Item = &AdmittedStream> {
        self.streams.iter().flatten()
    }

    pub(crate) fn users_of(
        &self,
        port: usize,
    ) -> impl Iterator<Item = (usize, &AdmittedStream, &Hop)> + Clone {
        self.ports[port].users.iter().filter_map(|&(id, hop)| {
            let stream = self.streams[id].as_ref()?;
            Some((id, stream, &stream.hops[hop]))
        })
    }

    /// The streams that leave a node, by their ids.
    pub(crate) fn crossing(&self, node: usize) -> Vec<(usize, &AdmittedStream)> {
        let users = self.topology.nodes[node].ports.iter().flat_map(|&port| self.users_of(port));
        let by_id: BTreeMap<_, _> = users.map(|(id, stream, _)| (id, stream)).collect();
        by_id.into_iter().collect()
    }

    fn name_of(&self, id: usize) -> String {
        self.streams[id].as_ref().map(|stream| stream.name.clone()).unwrap_or_default()
    }

    fn fault_at(&self, port: usize, cause: QueueFault) -> Fault {
        Fault::new(Place::Port(self.topology.ports[port].name.clone()), cause)
    }

    /// The users of the port whose bounds have changed.
    fn visit(&self, port: usize) -> Result<Vec<User>, QueueFault> {
        let present = self.ports[port]
            .users
            .iter()
            .filter_map(|&(id, hop)| Some((id, self.streams[id].as_ref()?, hop)));
        let mut users: Vec<User> = present.map(|(id, stream, hop)| self.user(id, stream, hop)).collect();
        if users.is_empty() && self.ports[port].gates.is_none() {
            return Ok(users);
        }
        let gates = self.gates(port)?;
        let egress = &self.topology.ports[port];
        let scheduled = queues_of(&users);
        let most_queues = self.topology.nodes[egress.node].capabilities.max_scheduled_queues;
        if let Some(most) = most_queues.filter(|&most| scheduled.count_ones() > most) {
            return Err(QueueFault::TooManyQueues(scheduled.count_ones(), most));
        }
        gates.pass(&mut users, self.departures(port))?;
        check_exposure(gates, &users, |user| self.name_of(user.stream))?;
        check_unscheduled(&gates.cycle, &gates.closing, egress, scheduled, self.topology.gptp.as_ref())?;
        if users
            .iter()
            .flat_map(|user| &user.passages)
            .any(|passage| passage.end.age.hi > 2 * limits::TIME.0 as Time)
        {
            return Err(QueueFault::Endless);
        }
        users.retain(|user| {
            self.streams[user.stream]
                .as_ref()
                .is_some_and(|stream| stream.hops[user.hop].passages != user.passages)
        });
        Ok(users)
    }

    fn record(&mut self, user: User) {
        let Some(stream) = &mut self.streams[user.stream] else { return };
        stream.hops[user.hop].passages = user.passages;
        self.changed_streams.insert(user.stream);
        let downstream: Vec<usize> =
            stream.hops.iter().filter(|hop| hop.feeders.contains(&user.hop)).map(|hop| hop.port).collect();
        downstream.into_iter().for_each(|port| self.enqueue(port));
    }

    fn user(&self, id: usize, stream: &AdmittedStream, hop: usize) -> User {
        let followed =
            self.method == Method::Fine && stream.time_aware && stream.hops[hop].feeders.is_empty();
        let instances = if followed { self.releases_until_repeat(stream).unwrap_or(1) } else { 1 };
        arrivals::user(id, stream, hop, instances, &self.topology)
    }

    fn releases_until_repeat(&self, stream: &AdmittedStream) -> Option<u32> {
        let repeat = stream.hops.iter().try_fold(stream.period, |repeat, hop| {
            let gate = self.ports[hop.port].gates.as_ref()?.of(stream.queue).period;
            let repeat = repeat.checked_mul(gate / repeat.gcd(&gate))?;
            (repeat / stream.period <= MOST_FOLLOWED / stream.frames).then_some(repeat)
        })?;
        u32::try_from(repeat / stream.period).ok()
    }

    fn gates(&self, port: usize) -> Result<&Gates, QueueFault> {
        self.ports[port].gates.as_ref().ok_or(QueueFault::NoGateList)
    }

    fn departures(&self, port: usize) -> Departures {
        let is_talker = !self.topology.nodes[self.topology.ports[port].node].forwards;
        if self.method == Method::Coarse && is_talker { Departures::ByWindow } else { Departures::ByFrame }
    }

    fn enqueue(&mut self, port: usize) {
        if !std::mem::replace(&mut self.ports[port].queued, true) {
            self.changed_ports.push_back(port);
        }
    }
}
