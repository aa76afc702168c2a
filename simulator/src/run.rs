//! One run: the event loop, from an empty network until it is empty again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use takt_model::{InputError, Nanos};

use crate::chance::{self, Chance};
use crate::flow::Source;
use crate::frames::Frames;
use crate::outage::Outage;
use crate::queues::{Queues, Waiting};
use crate::setup::Setup;
use crate::tally::Tally;
use crate::{Error, Gates, Transmission, limits};

/// What sets one run apart.
pub(crate) struct Trial<'a> {
    /// Run 0 is nominal.
    pub(crate) number: u32,
    pub(crate) duration: u64,
    pub(crate) outage: &'a Outage,
    /// Wherever an open queue 0 lets it, a best-effort frame has just begun when another could start.
    pub(crate) hostile: bool,
}

/// Events of one instant happen in this order, so a port chooses among all that has come by then.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Release {
        flow: usize,
    },
    /// Frames that tie keep their order within a release, and otherwise draw lots.
    Enqueue {
        index: u32,
        lot: u32,
        frame: usize,
        hop: usize,
    },
    Deliver {
        frame: usize,
        listener: usize,
    },
    Wake {
        port: usize,
    },
}

struct Run<'a> {
    setup: &'a Setup<'a>,
    trial: &'a Trial<'a>,
    tallies: &'a mut [Tally],
    start: u64,
    now: u64,
    /// How far each node's clock is behind.
    lags: Vec<u64>,
    /// For each flow. What a talker sends must not depend on what befalls its frames.
    talkers: Vec<Chance>,
    bridges: Vec<Chance>,
    events: BinaryHeap<Reverse<(u64, Event)>>,
    frames: Frames,
    ports: Vec<Queues>,
}

pub(crate) fn run(setup: &Setup, trial: &Trial, tallies: &mut [Tally]) -> Result<(), Error> {
    let chance = |owner| Chance::new(setup.options.seed, trial.number, owner);
    let lags = chance::lags(setup.options.seed, trial.number, setup.topology.network);
    let start = setup.workload.start(trial.number, trial.duration, &mut chance(0));
    let mut run = Run {
        setup,
        trial,
        tallies,
        start,
        now: start,
        lags,
        talkers: (0..setup.flows.len()).map(|flow| chance(2 * flow + 1)).collect(),
        bridges: (0..setup.flows.len()).map(|flow| chance(2 * flow + 2)).collect(),
        events: BinaryHeap::new(),
        frames: Frames::default(),
        ports: setup.gates.iter().map(|_| Queues::default()).collect(),
    };
    (0..setup.flows.len()).for_each(|flow| run.first_release(flow));
    run.until_empty().map_err(Error::Options)?;
    for (flow, tally) in setup.flows.iter().zip(tallies) {
        tally.close_run(|| trial.outage.excuses(&setup.topology, flow));
    }
    Ok(())
}

impl Run<'_> {
    fn until_empty(&mut self) -> Result<(), InputError> {
        let last = self.start + self.trial.duration + limits::DRAIN_NS;
        while let Some(Reverse((now, event))) = self.events.pop().filter(|next| next.0.0 <= last) {
            self.now = now;
            match event {
                Event::Release { flow } => self.release(flow),
                Event::Enqueue { frame, hop, .. } => self.enqueue(frame, hop),
                Event::Deliver { frame, listener } => self.deliver(frame, listener),
                Event::Wake { port } => self.wake(port),
            }
            if self.frames.under_way().max(self.events.len()) > limits::UNDER_WAY {
                let (after, limit) = (Nanos(now - self.start), limits::UNDER_WAY);
                let cause = format!("after {after}, the frames under way exceed the limit of {limit}");
                return Err(InputError::new("duration", cause));
            }
        }
        Ok(())
    }

    fn first_release(&mut self, flow: usize) {
        let chance = &mut self.talkers[flow];
        let after = match self.setup.flows[flow].source {
            Source::BestEffort { mean_gap, .. } => chance.gap(mean_gap),
            Source::Planned { stream, offset, .. } => {
                let period = stream.period_ns.0;
                let any_phase = chance.below(period.min(self.trial.duration)).filter(|_| !stream.time_aware);
                any_phase.unwrap_or((offset + period - self.start % period) % period)
            }
        };
        self.plan_release(flow, after);
    }

    /// `after` counts from the start of the run, by the talker's clock.
    fn plan_release(&mut self, flow: usize, after: u64) {
        if after < self.trial.duration {
            let at = self.start + after + self.lags[self.setup.flows[flow].talker];
            self.events.push(Reverse((at, Event::Release { flow })));
        }
    }

    fn release(&mut self, id: usize) {
        let (flow, chance) = (&self.setup.flows[id], &mut self.talkers[id]);
        let (count, smallest, largest, gap) = match flow.source {
            Source::BestEffort { frame_bytes, mean_gap } => {
                (1, frame_bytes, frame_bytes, chance.gap(mean_gap))
            }
            Source::Planned { stream, .. } => {
                let period = stream.period_ns.0;
                let skipped = self.trial.number.is_multiple_of(2) && chance.one_in(4);
                let count = if skipped { 0 } else { chance.within(1, stream.frames.into()) as u32 };
                let drifts = !stream.time_aware && chance.one_in(2);
                let gap = period + chance.below(period).filter(|_| drifts).unwrap_or(0);
                (count, stream.min_frame_bytes.unwrap_or(stream.frame_bytes), stream.frame_bytes, gap)
            }
        };
        let traced = self.trial.number == 0 && self.tallies[id].sent == 0;
        self.tallies[id].sent += u64::from(count);
        for index in 0..count {
            let bytes = self.talkers[id].within(smallest.into(), largest.into()) as u32;
            let frame = self.frames.create(id, index, flow.wire_bytes(bytes), self.now);
            self.frames[frame].traced = traced;
            let now = self.now;
            self.replicate(frame, flow.talker, u8::MAX, |_| now);
        }
        self.plan_release(id, (self.now - self.start - self.lags[flow.talker]).saturating_add(gap));
    }

    /// Turns one copy into one for each port of `node` that carries any of `members`.
    fn replicate(&mut self, frame: usize, node: usize, members: u8, ready_at: impl Fn(usize) -> u64) {
        let (id, index) = (self.frames[frame].flow, self.frames[frame].index);
        let flow = &self.setup.flows[id];
        for hop in flow.hops_from(node).filter(|&hop| flow.hops[hop].members & members != 0) {
            let lot = self.bridges[id].below(1 << 32).unwrap_or(id as u64) as u32;
            self.frames.add_copy(frame);
            self.events
                .push(Reverse((ready_at(flow.hops[hop].port), Event::Enqueue { index, lot, frame, hop })));
        }
        self.frames.drop_copy(frame);
    }

    fn enqueue(&mut self, frame: usize, hop: usize) {
        let Setup { options, topology, flows, gates, .. } = self.setup;
        let flow = &flows[self.frames[frame].flow];
        let port = flow.hops[hop].port;
        let queue = if options.gates == Gates::Off { 0 } else { flow.priority() };
        let fifo = &mut self.ports[port].fifos[queue];
        // A talker keeps its streams' bursts in its own memory.
        let limited = queue == 0 && (flow.stream().is_none() || flow.hops[hop].node != flow.talker);
        let is_full = limited && fifo.len() >= options.queue_frames as usize;
        let length = topology.ports[port].time_of(self.frames[frame].wire_bytes);
        if !self.frames[frame].is_first_at(hop) || is_full || !gates[port].accepts(queue, length) {
            return self.frames.drop_copy(frame);
        }
        fifo.push_back(Waiting { frame, hop, length });
        if fifo.len() == 1 {
            self.wake_by(port, self.now.max(self.ports[port].free_at));
        }
    }

    fn wake_by(&mut self, port: usize, time: u64) {
        if self.ports[port].wakes_at.is_none_or(|planned| time < planned) {
            self.ports[port].wakes_at = Some(time);
            self.events.push(Reverse((time, Event::Wake { port })));
        }
    }

    fn wake(&mut self, port: usize) {
        let (now, egress, gates) = (self.now, &self.setup.topology.ports[port], &self.setup.gates[port]);
        let (queues, lag) = (&mut self.ports[port], self.lags[egress.node]);
        if queues.wakes_at.take_if(|planned| *planned == now).is_none() {
            return;
        }
        let Some((wait, queue)) = queues.next(gates, now, lag) else { return };
        if wait > 0 {
            return self.wake_by(port, now + wait);
        }
        let mut busy = 0;
        // It stops with the talkers, or it could keep a frame from its window for ever.
        if self.trial.hostile && queues.free_at < now && now < self.start + self.trial.duration {
            busy = gates.blocking(now, lag, now - queues.free_at);
        }
        if let Some(head) = queues.fifos[queue].pop_front_if(|_| busy == 0) {
            busy = head.length;
            self.transmit(port, head);
        }
        self.ports[port].free_at = now + busy;
        self.wake_by(port, now + busy);
    }

    fn transmit(&mut self, port: usize, Waiting { frame, hop, length }: Waiting) {
        let (topology, id) = (&self.setup.topology, self.frames[frame].flow);
        let (egress, flow) = (&topology.ports[port], &self.setup.flows[id]);
        let trace = self.tallies[id].trace.as_mut().filter(|_| self.frames[frame].traced);
        if let Some(trace) = trace.filter(|trace| trace.len() < limits::TRACE) {
            let (start_ns, end_ns) = (Nanos(self.now), Nanos(self.now + length));
            trace.push(Transmission {
                stream: flow.name.to_owned(),
                port: egress.name.clone(),
                start_ns,
                end_ns,
            });
        }
        let head = self.now + egress.link.propagation_ns.0;
        if self.trial.outage.is_down(port, head + length - self.start) {
            self.frames.drop_copy(frame);
        } else if let Some(bridge) = topology.bridge(egress.peer) {
            let shortest = bridge.processing_min_ns.unwrap_or(bridge.processing_ns);
            let processing = self.bridges[id].within(shortest.0, bridge.processing_ns.0);
            self.replicate(frame, egress.peer, flow.hops[hop].members, |next| {
                // A faster link would run out of bytes to send.
                let header =
                    bridge.cut_through_bytes.filter(|_| topology.ports[next].link.mbps <= egress.link.mbps);
                head + header.map_or(length, |bytes| egress.time_of(bytes)) + processing
            });
        } else if let Some(listener) = flow.hops[hop].listener {
            self.events.push(Reverse((head + length, Event::Deliver { frame, listener })));
        } else {
            self.frames.drop_copy(frame);
        }
    }

    fn deliver(&mut self, id: usize, listener: usize) {
        let frame = &mut self.frames[id];
        let flow = &self.setup.flows[frame.flow];
        if frame.is_first_at(flow.hops.len() + listener) {
            let arrivals = &mut self.tallies[frame.flow].listeners[listener];
            arrivals.count += 1;
            arrivals.in_run += u64::from(self.now - self.start <= self.trial.duration);
            if flow.stream().is_some() {
                arrivals.record(frame.index as usize, self.now - frame.released);
            }
        }
        self.frames.drop_copy(id);
    }
}
