//! The streams with windows.
//!
//! Each port turns bounds on arrivals into bounds on departures. Once no port changes anything,
//! the bounds hold by induction over time, however the ports depend on one another.

use std::collections::{BTreeMap, HashMap};

use num_integer::Integer;
use takt_model::{Schedule, Shaper, Stream, limits};

use super::state::{Analysis, Method};
use crate::fault::Cause;
use crate::port::{Departures, Gates, QueueFault, Spill, check_exposure, check_unscheduled};
use crate::stream::AdmittedStream;
use crate::traffic::{Time, User, queues_of};
use crate::{arrivals, parallel};

/// How often one port is looked at before its bounds count as growing without end.
const MOST_VISITS: u32 = 500;
/// With so many ports failing at once, the plan is given up.
const MOST_FAILING: usize = 1000;
/// Ports that are visited side by side, if many are waiting.
const WAVE: usize = 1024;
/// The most frames of one stream that the fine method follows one by one.
const MOST_FOLLOWED: Time = 4096;

impl Analysis {
    /// Starting from the stream's bounds in an empty network saves most visits to ports.
    pub(super) fn stream_alone(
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

    /// Returns the ports that it has visited.
    pub(super) fn settle_windows(&mut self) -> impl Iterator<Item = usize> + use<> {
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
                    Ok((changed, spill)) => {
                        self.ports[port].spill = spill;
                        changed.into_iter().for_each(|user| self.record(user));
                    }
                    Err(cause) => drop(failing.insert(port, cause)),
                }
            }
        }
        for (port, cause) in failing {
            self.faults.push(self.fault_at(port, cause));
        }
        visits.into_keys()
    }

    /// The users of the port whose bounds have changed, and what all of them mean for its other queues.
    fn visit(&self, port: usize) -> Result<(Vec<User>, Spill), QueueFault> {
        let present = self.ports[port]
            .users
            .iter()
            .filter_map(|&(id, hop)| Some((id, self.streams[id].as_ref()?, hop)));
        let mut users: Vec<User> = present.map(|(id, stream, hop)| self.user(id, stream, hop)).collect();
        if users.is_empty() && self.ports[port].gates.is_none() {
            return Ok((users, Spill::default()));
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
        check_unscheduled(gates, egress, scheduled, self.topology.gptp.as_ref())?;
        if users
            .iter()
            .flat_map(|user| &user.passages)
            .any(|passage| passage.end.age.hi > 2 * limits::TIME.0 as Time)
        {
            return Err(QueueFault::Endless);
        }
        let has_others = self.topology.nodes[egress.node].shapers.has(Shaper::Priority);
        let spill = if has_others { Spill::of(gates, &users) } else { Spill::default() };
        users.retain(|user| {
            self.streams[user.stream]
                .as_ref()
                .is_some_and(|stream| stream.hops[user.hop].passages != user.passages)
        });
        Ok((users, spill))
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

    pub(super) fn gates(&self, port: usize) -> Result<&Gates, QueueFault> {
        self.ports[port].gates.as_ref().ok_or(QueueFault::NoGateList)
    }

    fn departures(&self, port: usize) -> Departures {
        let is_talker = !self.topology.nodes[self.topology.ports[port].node].forwards;
        if self.method == Method::Coarse && is_talker { Departures::ByWindow } else { Departures::ByFrame }
    }
}
