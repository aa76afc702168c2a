//! The bounds of a whole network, kept up to date as streams and gate lists change.
//!
//! Each port turns bounds on arrivals into bounds on departures. Once no port changes anything,
//! the bounds hold by induction over time, however the ports depend on one another.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use num_integer::Integer;
use takt_model::{GateList, MacAddress, Network, PortName, Schedule, Stream, limits};

use super::fabric::Fabric;
use super::flow::Flow;
use super::port::Gates;
use super::traffic::{Time, User};
use super::{Fault, arrivals, claims, devices};
use crate::parallel;

/// How often one port is looked at before its bounds count as growing without end.
const MOST_VISITS: u32 = 500;
/// With so many ports failing at once, the plan is given up.
const MOST_FAILING: usize = 1000;
/// Ports that are visited side by side, if many are waiting.
const WAVE: usize = 1024;
/// The most frames of one stream that the fine method follows one by one.
const MOST_FOLLOWED: Time = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Method {
    /// One bound covers all releases of a stream, and talkers' queues are described by windows.
    Coarse,
    /// Releases are followed one by one until the gates on the route repeat.
    Fine,
}

#[derive(Clone, Default)]
struct Port {
    gates: Option<Gates>,
    /// Flow and hop.
    users: Vec<(usize, usize)>,
    queued: bool,
}

#[derive(Clone)]
pub(crate) struct Analysis {
    fabric: Fabric,
    method: Method,
    ports: Vec<Port>,
    flows: Vec<Option<Flow>>,
    identities: HashSet<(u16, MacAddress)>,
    changed_ports: VecDeque<usize>,
    changed_nodes: BTreeSet<usize>,
    changed_flows: BTreeSet<usize>,
    faults: Vec<Fault>,
}

impl Analysis {
    /// `network` must be valid.
    pub(crate) fn new(network: &Network, method: Method) -> Self {
        let fabric = Fabric::new(network);
        Self {
            ports: fabric.ports.iter().map(|_| Port::default()).collect(),
            fabric,
            method,
            flows: Vec::new(),
            identities: HashSet::new(),
            changed_ports: VecDeque::new(),
            changed_nodes: BTreeSet::new(),
            changed_flows: BTreeSet::new(),
            faults: Vec::new(),
        }
    }

    pub(crate) fn set_gates(&mut self, name: &PortName, list: Option<&GateList>) {
        let Some(&port) = self.fabric.port_named.get(name) else {
            return self.faults.push(Fault::new(name, "has a gate list, but is not a linked port"));
        };
        let egress = &self.fabric.ports[port];
        match list.map(|list| devices::read_list(list, egress, &self.fabric.nodes[egress.node])).transpose() {
            Ok(cycle) if cycle.as_ref() == self.ports[port].gates.as_ref().map(|gates| &gates.cycle) => {}
            Ok(cycle) => {
                self.ports[port].gates = cycle.map(Gates::new);
                self.changed_nodes.insert(egress.node);
                self.enqueue(port);
            }
            Err(cause) => self.faults.push(Fault::new(name, cause)),
        }
    }

    /// Whether the schedule's route and terms suit the stream, whatever its times.
    pub(crate) fn is_well_formed(&self, stream: &Stream, schedule: &Schedule) -> bool {
        Flow::new(stream, schedule, &self.fabric).is_ok()
    }

    /// Adds valid streams under unused ids. Their gate lists must be set first.
    pub(crate) fn add(&mut self, streams: &[(usize, &Stream, &Schedule)]) {
        let flows = parallel::map(streams, |&(id, stream, schedule)| self.flow_alone(id, stream, schedule));
        for (&(id, stream, _), flow) in streams.iter().zip(flows) {
            match flow {
                Ok(flow) => self.insert(id, flow),
                Err(cause) => self.faults.push(Fault::new(&stream.name, cause)),
            }
        }
    }

    /// Starting from the stream's bounds in an empty network saves most visits to ports.
    fn flow_alone(&self, id: usize, stream: &Stream, schedule: &Schedule) -> Result<Flow, String> {
        let mut flow = Flow::new(stream, schedule, &self.fabric)?;
        for hop in 0..flow.hops.len() {
            let port = flow.hops[hop].port;
            let mut user = [self.user(id, &flow, hop)];
            let passed = self.gates(port).and_then(|gates| gates.pass(&mut user, self.is_gathering(port)));
            passed.map_err(|cause| format!("at {}, {cause}", self.fabric.ports[port].name))?;
            let [user] = user;
            flow.hops[hop].passages = user.passages;
        }
        Ok(flow)
    }

    fn insert(&mut self, id: usize, flow: Flow) {
        if !self.identities.insert(flow.identity) {
            self.faults
                .push(Fault::new(&flow.name, "another stream has the same VLAN and destination address"));
        }
        for (index, hop) in flow.hops.iter().enumerate() {
            self.ports[hop.port].users.push((id, index));
            self.enqueue(hop.port);
        }
        if self.flows.len() <= id {
            self.flows.resize_with(id + 1, || None);
        }
        self.flows[id] = Some(flow);
        self.changed_flows.insert(id);
    }

    pub(crate) fn remove(&mut self, id: usize) {
        let Some(flow) = self.flows.get_mut(id).and_then(Option::take) else { return };
        self.identities.remove(&flow.identity);
        for hop in &flow.hops {
            self.ports[hop.port].users.retain(|&(user, _)| user != id);
            self.enqueue(hop.port);
        }
    }

    /// Follows the changes since the last call. After a fault the analysis is of no further use.
    pub(crate) fn settle(&mut self) -> Vec<Fault> {
        for node in std::mem::take(&mut self.changed_nodes) {
            let device = &self.fabric.nodes[node];
            let mut lists: Vec<_> =
                device.ports.iter().filter_map(|&p| Some(&self.ports[p].gates.as_ref()?.cycle)).collect();
            self.faults.extend(devices::check_chip(device, &mut lists).err());
        }
        // A port can fail on bounds that are partly out of date, so only its last visit counts.
        let (mut visits, mut failing) = (HashMap::new(), BTreeMap::new());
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
                    _ if visit > MOST_VISITS => {
                        self.faults.push(Fault::new(&self.fabric.ports[port].name, ENDLESS))
                    }
                    Ok(changed) => changed.into_iter().for_each(|user| self.record(user)),
                    Err(cause) => drop(failing.insert(port, cause)),
                }
            }
        }
        self.faults.extend(
            failing.into_iter().map(|(port, cause)| Fault::new(&self.fabric.ports[port].name, cause)),
        );
        if self.faults.is_empty() {
            let changed: Vec<&Flow> = std::mem::take(&mut self.changed_flows)
                .into_iter()
                .filter_map(|id| self.flows[id].as_ref())
                .collect();
            let broken = parallel::map(&changed, |flow| {
                claims::check(flow, &self.fabric).err().map(|cause| Fault::new(&flow.name, cause))
            });
            self.faults.extend(broken.into_iter().flatten());
        }
        std::mem::take(&mut self.faults)
    }

    /// The users of the port whose bounds have changed.
    fn visit(&self, port: usize) -> Result<Vec<User>, String> {
        let present =
            self.ports[port].users.iter().filter_map(|&(id, hop)| Some((id, self.flows[id].as_ref()?, hop)));
        let mut users: Vec<User> = present.map(|(id, flow, hop)| self.user(id, flow, hop)).collect();
        if users.is_empty() {
            return Ok(users);
        }
        let gates = self.gates(port)?;
        gates.pass(&mut users, self.is_gathering(port))?;
        if let Some(flow) = gates.first_exposed(&users).and_then(|user| self.flows[user.flow].as_ref()) {
            return Err(format!(
                "a queue without scheduled streams may be open when a frame of {} starts",
                flow.name
            ));
        }
        if users
            .iter()
            .flat_map(|user| &user.passages)
            .any(|passage| passage.end.age.hi > 2 * limits::TIME.0 as Time)
        {
            return Err(ENDLESS.to_owned());
        }
        users.retain(|user| {
            self.flows[user.flow].as_ref().is_some_and(|flow| flow.hops[user.hop].passages != user.passages)
        });
        Ok(users)
    }

    fn record(&mut self, user: User) {
        let Some(flow) = &mut self.flows[user.flow] else { return };
        flow.hops[user.hop].passages = user.passages;
        self.changed_flows.insert(user.flow);
        let downstream: Vec<usize> =
            flow.hops.iter().filter(|hop| hop.feeders.contains(&user.hop)).map(|hop| hop.port).collect();
        downstream.into_iter().for_each(|port| self.enqueue(port));
    }

    fn user(&self, id: usize, flow: &Flow, hop: usize) -> User {
        let followed = self.method == Method::Fine && flow.time_aware && flow.hops[hop].feeders.is_empty();
        let instances = if followed { self.releases_until_repeat(flow).unwrap_or(1) } else { 1 };
        arrivals::user(id, flow, hop, instances, &self.fabric)
    }

    fn releases_until_repeat(&self, flow: &Flow) -> Option<u32> {
        let repeat = flow.hops.iter().try_fold(flow.period, |repeat, hop| {
            let gate = self.ports[hop.port].gates.as_ref()?.of(flow.queue).period;
            let repeat = repeat.checked_mul(gate / repeat.gcd(&gate))?;
            (repeat / flow.period <= MOST_FOLLOWED / flow.frames).then_some(repeat)
        })?;
        u32::try_from(repeat / flow.period).ok()
    }

    fn gates(&self, port: usize) -> Result<&Gates, String> {
        self.ports[port].gates.as_ref().ok_or_else(|| "there is no valid gate list".to_owned())
    }

    fn is_gathering(&self, port: usize) -> bool {
        self.method == Method::Coarse && !self.fabric.nodes[self.fabric.ports[port].node].forwards
    }

    fn enqueue(&mut self, port: usize) {
        if !std::mem::replace(&mut self.ports[port].queued, true) {
            self.changed_ports.push_back(port);
        }
    }
}

const ENDLESS: &str = "the delays that streams cause one another here grow without a bound";
