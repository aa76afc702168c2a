//! One run: the event loop, from an empty network until it is empty again.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use takt_model::{InputError, Nanos};

use crate::chance::{self, Chance};
use crate::credit::Credit;
use crate::egress::Egress;
use crate::flow::{OVERHEAD_BYTES, Source};
use crate::frames::{Frame, Frames};
use crate::outage::Outage;
use crate::queues::{Queues, Waiting};
use crate::setup::Setup;
use crate::shapers::Bucket;
use crate::tally::Tallies;
use crate::{Error, Gates, Transmission, limits};

/// What sets one run apart.
pub(crate) struct Trial<'a> {
    /// Run 0 is nominal.
    pub(crate) number: u32,
    pub(crate) duration: u64,
    pub(crate) outage: &'a Outage,
    /// Wherever an open queue 0 lets it, a best-effort frame has just begun when another could start.
    pub(crate) hostile: bool,
    pub(crate) aim: Option<&'a Aim>,
}

/// When a run starts, and how long after that each flow first releases, if it does.
pub(crate) struct Aim {
    pub(crate) start: u64,
    pub(crate) first_releases: Vec<Option<u64>>,
}

/// By flow and hop: when the watched frame of its first release has joined the queue. Empty unless the run is aimed.
pub(crate) type Arrivals = Vec<Vec<Option<u64>>>;

/// The watched frame is the last of its release, or this one of a long burst.
const LATEST_WATCHED: u32 = 15;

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
    tallies: &'a mut Tallies,
    start: u64,
    now: u64,
    /// How far each node's clock is behind.
    lags: Vec<u64>,
    /// For each flow. What a talker sends must not depend on what befalls its frames.
    talkers: Vec<Chance>,
    bridges: Vec<Chance>,
    events: BinaryHeap<Reverse<(u64, Event)>>,
    frames: Frames,
    ports: Vec<Queues<'a>>,
    /// By flow and the hop that leads to the bridge; without a hop for the talker's.
    buckets: HashMap<(usize, Option<usize>), Bucket>,
    /// By the port that has sent them and their queue: when the last frame has passed a bridge's regulators,
    /// and its processing.
    in_order: HashMap<(usize, usize), [u64; 2]>,
    arrivals: Arrivals,
}

pub(crate) fn run(setup: &Setup, trial: &Trial, tallies: &mut Tallies) -> Result<Arrivals, Error> {
    let chance = |owner| Chance::new(setup.options.seed, trial.number, owner);
    let lags = chance::lags(setup.options.seed, trial.number, setup.topology.network);
    let start = trial
        .aim
        .map_or_else(|| setup.workload.start(trial.number, trial.duration, &mut chance(0)), |aim| aim.start);
    let queues = setup.topology.ports.iter().zip(&setup.shapers.ports).map(|(port, shapers)| {
        let credits = shapers.credits.iter();
        Queues::new(
            credits
                .map(|(queue, slope, open)| (*queue, Credit::new(open, *slope, lags[port.node], start)))
                .collect(),
        )
    });
    let mut run = Run {
        setup,
        trial,
        tallies,
        start,
        now: start,
        ports: queues.collect(),
        lags,
        talkers: (0..setup.flows.len()).map(|flow| chance(2 * flow + 1)).collect(),
        bridges: (0..setup.flows.len()).map(|flow| chance(2 * flow + 2)).collect(),
        events: BinaryHeap::new(),
        frames: Frames::default(),
        buckets: HashMap::new(),
        in_order: HashMap::new(),
        arrivals: setup
            .flows
            .iter()
            .filter(|_| trial.aim.is_some())
            .map(|flow| vec![None; flow.hops.len()])
            .collect(),
    };
    (0..setup.flows.len()).for_each(|flow| run.first_release(flow));
    run.until_empty().map_err(Error::Options)?;
    for (flow, tally) in setup.flows.iter().zip(&mut run.tallies.flows) {
        tally.close_run(|| trial.outage.excuses(&setup.topology, flow));
    }
    Ok(run.arrivals)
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
        if let Some(aim) = self.trial.aim {
            return self.plan_release(flow, aim.first_releases[flow].unwrap_or(u64::MAX));
        }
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
        let traced = self.trial.number == 0 && self.tallies.flows[id].sent == 0;
        self.tallies.flows[id].sent += u64::from(count);
        for index in 0..count {
            let bytes = self.talkers[id].within(smallest.into(), largest.into()) as u32;
            let frame = self.frames.create(id, index, flow.wire_bytes(bytes), self.now);
            self.frames[frame].traced = traced;
            let ready = self.regulate(frame, None, flow.talker, self.now).unwrap_or(self.now);
            self.replicate(frame, flow.talker, u8::MAX, |_| ready);
        }
        self.plan_release(id, (self.now - self.start - self.lags[flow.talker]).saturating_add(gap));
    }

    /// When a frame that has come `by` a hop passes its regulator in `node`, if it has one there.
    fn regulate(&mut self, frame: usize, by: Option<usize>, node: usize, time: u64) -> Option<u64> {
        let flow = Some(self.frames[frame].flow).filter(|&flow| self.setup.flows[flow].is_shaped)?;
        let full = *self.setup.shapers.buckets.get(&(flow, node))?;
        Some(self.buckets.entry((flow, by)).or_insert(full).pass(time, self.frames[frame].wire_bytes))
    }

    /// For how long after it is `received` a frame without a window is held, if it is, and then processed.
    /// Those of one ingress port and queue keep their order.
    fn in_bridge(&mut self, frame: usize, hop: usize, received: u64, processing: u64) -> (Option<u64>, u64) {
        let flow = &self.setup.flows[self.frames[frame].flow];
        let port = flow.hops[hop].port;
        let [regulated, processed] = self.in_order.get(&(port, flow.priority())).copied().unwrap_or_default();
        let in_front = received.max(regulated);
        let by_bucket = self.regulate(frame, Some(hop), self.setup.topology.ports[port].peer, in_front);
        let passes = by_bucket.unwrap_or(in_front);
        let done = processed.max(passes + processing);
        self.in_order.insert((port, flow.priority()), [passes, done]);
        ((passes > received).then_some(passes - received), done - passes)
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
        // A talker keeps its streams' bursts in its own memory.
        let limited = queue == 0 && (flow.stream().is_none() || flow.hops[hop].node != flow.talker);
        let is_full = limited && self.ports[port].len(queue) >= options.queue_frames as usize;
        let length = topology.ports[port].time_of(self.frames[frame].wire_bytes);
        if !self.frames[frame].is_first_at(hop) || is_full || !gates[port].accepts(queue, length) {
            return self.frames.drop_copy(frame);
        }
        let Frame { flow: id, index, wire_bytes, .. } = self.frames[frame];
        let fill = self.ports[port].push(
            queue,
            Waiting { frame, hop, length, bytes: wire_bytes - OVERHEAD_BYTES },
            self.now,
        );
        self.tallies.note_fill(port, queue, fill);
        let is_watched =
            || flow.stream().is_some_and(|stream| index == LATEST_WATCHED.min(stream.frames - 1));
        if let Some(arrivals) = self.arrivals.get_mut(id).filter(|_| is_watched()) {
            arrivals[hop].get_or_insert(self.now);
        }
        if self.ports[port].len(queue) == 1 {
            self.wake_by(port, self.now.max(self.ports[port].free_at));
        }
    }

    fn wake_by(&mut self, port: usize, time: u64) {
        if self.ports[port].wakes_at.is_none_or(|planned| time < planned) {
            self.ports[port].wakes_at = Some(time);
            self.events.push(Reverse((time, Event::Wake { port })));
        }
    }

    fn wake(&mut self, id: usize) {
        let (now, port) = (self.now, &self.setup.topology.ports[id]);
        if self.ports[id].wakes_at.take_if(|planned| *planned == now).is_none() {
            return;
        }
        let egress = Egress {
            port,
            gates: &self.setup.gates[id],
            preemptable: self.setup.shapers.ports[id].preemptable,
            queues: &mut self.ports[id],
            now,
            lag: self.lags[port.node],
            // It stops with the talkers, or it could keep a frame from its window for ever.
            is_hostile: self.trial.hostile && now < self.start + self.trial.duration,
        };
        let step = egress.step();
        if let Some((frame, began)) = step.sent {
            self.transmit(id, frame, began);
        }
        if let Some(time) = step.looks_again_at {
            self.wake_by(id, time);
        }
    }

    fn transmit(&mut self, port: usize, Waiting { frame, hop, length, .. }: Waiting, began: u64) {
        let (topology, id) = (&self.setup.topology, self.frames[frame].flow);
        let (egress, flow) = (&topology.ports[port], &self.setup.flows[id]);
        let trace = self.tallies.flows[id].trace.as_mut().filter(|_| self.frames[frame].traced);
        if let Some(trace) = trace.filter(|trace| trace.len() < limits::TRACE) {
            let (start_ns, end_ns) = (Nanos(began), Nanos(began + length));
            trace.push(Transmission {
                stream: flow.name.to_owned(),
                port: egress.name.clone(),
                start_ns,
                end_ns,
            });
        }
        let head = began + egress.link.propagation_ns.0;
        if self.trial.outage.is_down(port, head + length - self.start) {
            self.frames.drop_copy(frame);
        } else if let Some(bridge) = topology.bridge(egress.peer) {
            let shortest = bridge.processing_min_ns.unwrap_or(bridge.processing_ns);
            let processing = self.bridges[id].within(shortest.0, bridge.processing_ns.0);
            let (held, processing) = match flow.is_shaped {
                true => self.in_bridge(frame, hop, head + length, processing),
                false => (None, processing),
            };
            let cut_through = bridge.cut_through_bytes.filter(|_| held.is_none() && began == self.now);
            self.replicate(frame, egress.peer, flow.hops[hop].members, |next| {
                // A faster link would run out of bytes to send.
                let header = cut_through.filter(|_| topology.ports[next].link.mbps <= egress.link.mbps);
                head + header.map_or(length, |bytes| egress.time_of(bytes)) + held.unwrap_or(0) + processing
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
            let arrivals = &mut self.tallies.flows[frame.flow].listeners[listener];
            arrivals.count += 1;
            arrivals.in_run += u64::from(self.now - self.start <= self.trial.duration);
            if flow.stream().is_some() {
                arrivals.record(frame.index as usize, self.now - frame.released);
            }
        }
        self.frames.drop_copy(id);
    }
}
