//! What is checked once the bounds are known: the promises, and the room in ports and bridges.

use std::collections::BTreeSet;

use super::state::{Analysis, Site};
use crate::fault::{Cause, Fault, Place};
use crate::port::{Closing, QueueFault, check_short_windows};
use crate::resources::check_queues;
use crate::stream::{AdmittedStream, Claim};
use crate::{claims, parallel, settings};

impl Analysis {
    pub(super) fn check_streams_with_windows(&mut self) {
        let changed: Vec<(usize, &AdmittedStream)> = std::mem::take(&mut self.changed_streams)
            .into_iter()
            .filter_map(|id| Some((id, self.streams[id].as_ref()?)))
            .collect();
        let broken = parallel::map(&changed, |&(id, stream)| self.check_stream(id, stream).err());
        self.faults.extend(broken.into_iter().flatten());
        for (id, stream) in changed {
            self.ledger.enter(id, stream, &self.topology);
            self.unreported.insert(id);
        }
    }

    /// Every queue must have a bound.
    pub(super) fn check_the_rest(&mut self) {
        let unchecked = std::mem::take(&mut self.unchecked);
        let mut nodes = self.ledger.take_changed();
        for id in unchecked.streams {
            let Some(stream) = self.streams[id].as_ref().filter(|stream| !stream.shaper.has_windows()) else {
                continue;
            };
            // Its frames may stay longer in a bridge although no queue there has changed.
            nodes.extend(stream.hops.iter().map(|hop| self.topology.ports[hop.port].peer));
            self.note(Site::Stream(id), self.check_stream(id, stream));
            self.unreported.insert(id);
        }
        let mut ports: BTreeSet<usize> = unchecked.ports;
        if self.shaped.is_in_use() {
            nodes.extend(ports.iter().map(|&port| self.topology.ports[port].node));
            let limited = nodes.iter().map(|&node| &self.topology.nodes[node]);
            ports.extend(
                limited.filter(|node| node.capabilities.queue_frames.is_some()).flat_map(|node| &node.ports),
            );
        }
        nodes.extend(
            self.standing
                .keys()
                .filter_map(|site| if let Site::Node(node) = site { Some(*node) } else { None }),
        );
        for port in ports {
            self.note(Site::Port(port), self.check_port(port).map_err(|cause| self.fault_at(port, cause)));
        }
        for node in nodes {
            let name = |id| self.name_of(id);
            let checked = self.ledger.check(node, &self.shaped, &self.topology, || self.crossing(node), name);
            let place = || Place::Node(self.topology.nodes[node].name.clone());
            self.note(Site::Node(node), checked.map_err(|shortage| Fault::new(place(), shortage)));
        }
    }

    fn check_stream(&self, id: usize, stream: &AdmittedStream) -> Result<(), Fault> {
        let worst_case = |claim: &Claim| self.worst_case(id, stream, claim);
        let apart = |hop: usize| match self.shaped.ready(id, hop) {
            Some(ready) => ready.width(),
            None => settings::copies_apart(&stream.hops[hop]),
        };
        let check = || -> Result<(), Cause> {
            self.shaped.check_shapers(id, &self.topology)?;
            claims::check(stream, worst_case, &self.topology)?;
            Ok(settings::check_recovery(stream, apart, |claim| worst_case(claim).1, &self.topology)?)
        };
        check().map_err(|cause| Fault::new(Place::Stream(stream.name.clone()), cause))
    }

    fn check_port(&self, port: usize) -> Result<(), Cause> {
        if self.shaped.is_in_use() {
            self.check_beside_windows(port)?;
        }
        let node = &self.topology.nodes[self.topology.ports[port].node];
        let Some(limit) = node.capabilities.queue_frames.filter(|_| node.forwards) else { return Ok(()) };
        let shaped = |queue| self.shaped.frames_in_queue(port, queue);
        Ok(check_queues(self.users_of(port), shaped, limit, |id| self.name_of(id))?)
    }

    /// Whether shapers and the streams without windows go together with the port's gates.
    fn check_beside_windows(&self, port: usize) -> Result<(), QueueFault> {
        let Some(gates) = &self.ports[port].gates else { return Ok(()) };
        let scheduled = self.users_of(port).fold(0u8, |queues, (_, stream, _)| queues | 1 << stream.queue);
        let shaped = self.shaped.queues(port);
        let shapers = self.shaped.shapers(port);
        for queue in (1..8).filter(|queue| scheduled >> queue & 1 == 1) {
            if shaped >> queue & 1 == 1 {
                return Err(QueueFault::MixedQueue(queue));
            }
            if shapers.preemptable >> queue & 1 == 1 || shapers.idle_slopes_bps[queue].is_some() {
                return Err(QueueFault::ShapedWindows(queue));
            }
        }
        let egress = &self.topology.ports[port];
        let used = (scheduled | shaped).count_ones();
        let most = self.topology.nodes[egress.node].capabilities.max_scheduled_queues;
        if let Some(most) = most.filter(|&most| used > most) {
            return Err(QueueFault::TooManyQueues(used, most));
        }
        let Closing::GuardBand(bands) = &gates.closing else { return Ok(()) };
        let mut streams = self.shaped.streams_at(port).filter_map(|id| self.streams[id].as_ref());
        match streams
            .find(|stream| egress.time_for(stream.bytes.hi) + egress.send_delay > bands.largest[stream.queue])
        {
            Some(stream) => Err(QueueFault::AboveMaxSdu(stream.name.clone())),
            None => check_short_windows(gates, bands, shaped),
        }
    }
}
