//! What a reservation needs, before it has times: its windows and how they depend on one another.

use std::ops::Range;

use super::held::{Reservation, Window};
use crate::problem::{Bounds, Demand, PortId, Queues, Time, Topology, round_up};
use crate::routing::{RoutedStream, topological};
use crate::service::{Arrival, Gating, Lag, Release, Tail, Terms, Timing, trail};

/// One window of a shape.
pub(crate) struct Step {
    pub(crate) port: PortId,
    pub(crate) length: Time,
    /// See [`Window::guard`].
    guard: Time,
    pub(crate) grid: Time,
    /// The queues whose max-SDU holds the frames.
    pub(crate) queues: Queues,
    /// Indexes [`Shape::feeds`]. Empty at the talker.
    feeds: Range<usize>,
}

/// Where one listener of one stream leaves the network.
pub(crate) struct Exit {
    /// The last hops, as steps.
    pub(crate) tails: Vec<(usize, Tail)>,
    pub(crate) terms: Terms,
    /// The longest of the stream's windows at its talker.
    first_length: Time,
    late_release: Time,
}

/// A reservation without its times: the lengths of its windows, and how they must follow one another.
pub(crate) struct Shape {
    pub(crate) routed_streams: Vec<RoutedStream>,
    pub(crate) gating: Gating,
    /// The shortest period of the streams.
    pub(crate) period: Time,
    /// The least time between two releases of one of them.
    pub(crate) interval: Time,
    /// The earliest and the latest start of the talker's window.
    pub(crate) offsets: [Time; 2],
    /// Each step comes after those that feed it, and the talker's come first.
    pub(crate) steps: Vec<Step>,
    feeds: Vec<(usize, Lag)>,
    pub(crate) exits: Vec<Exit>,
}

impl Shape {
    /// `None` if the streams' routes would feed one another in a circle.
    pub(crate) fn new(
        topology: &Topology,
        demands: &[Demand],
        routed_streams: Vec<RoutedStream>,
        gating: Gating,
    ) -> Option<Self> {
        let ports = ports_in_order(topology, &routed_streams)?;
        Some(Self::on(topology, demands, routed_streams, gating, ports.into_iter().map(|port| (port, 0))))
    }

    /// With the windows of an earlier reservation, which may be longer than its streams now need.
    pub(crate) fn on(
        topology: &Topology,
        demands: &[Demand],
        routed_streams: Vec<RoutedStream>,
        gating: Gating,
        least_lengths: impl Iterator<Item = (PortId, Time)>,
    ) -> Self {
        let timing = |routed: &RoutedStream| Timing { topology, demand: &demands[routed.stream], gating };
        let mut steps: Vec<Step> = Vec::new();
        let mut feeds = Vec::new();
        for (port, least) in least_lengths {
            let first_feed = feeds.len();
            let mut length = 0;
            let mut guard = 0;
            let mut queues = Queues::MAX;
            for routed in &routed_streams {
                let Some(hop) = routed.route.ports().position(|own| own == port) else { continue };
                length += timing(routed).window(port);
                guard = guard.max(timing(routed).guard(port));
                queues &= topology.ports[port].queues_for(demands[routed.stream].wire_bytes);
                for from in routed.route.feeders(hop, topology).map(|feeder| routed.route.hops[feeder].port) {
                    feeds.extend(steps.iter().position(|step| step.port == from).map(|step| {
                        let lag = timing(routed).lag(from, port);
                        (step, Lag { most: lag.most + gating.late_start(steps[step].length), ..lag })
                    }));
                }
            }
            let grid = topology.ports[port].limits.grid;
            let length = least.max(length + guard);
            let own_feeds = &mut feeds[first_feed..];
            if let Some(from) = only_feeder(own_feeds) {
                let on_port = routed_streams.iter().filter(|routed| routed.route.crosses(port));
                let trail = trail(on_port.map(timing), steps[from].port, port);
                // The window can be at work while its load still comes in, as long as it closes late enough.
                let overlap = trail.map_or(0, |trail| (length - guard - trail).max(0));
                own_feeds.iter_mut().for_each(|(_, lag)| lag.most = (lag.most - overlap).max(lag.least));
            }
            steps.push(Step { port, length, guard, grid, queues, feeds: first_feed..feeds.len() });
        }
        let exits = routed_streams.iter().flat_map(|routed| exits(timing(routed), routed, &steps)).collect();
        let period = routed_streams.iter().map(|routed| demands[routed.stream].period).min().unwrap_or(1);
        let interval =
            routed_streams.iter().map(|routed| demands[routed.stream].interval()).min().unwrap_or(1);
        let offsets = routed_streams
            .first()
            .map_or([0, Time::MAX], |first| gating.first_starts(&demands[first.stream]));
        Self { routed_streams, gating, period, interval, offsets, steps, feeds, exits }
    }

    pub(crate) fn feeds(&self, step: usize) -> &[(usize, Lag)] {
        &self.feeds[self.steps[step].feeds.clone()]
    }

    /// When a step's window can open, given the earlier ones; `None` at the talker.
    pub(crate) fn ready(&self, step: usize, starts: &[Time]) -> Option<Time> {
        self.feeds(step).iter().map(|&(from, lag)| starts[from] + lag.most).max()
    }

    /// Whether no window opens too early for those that feed it.
    pub(crate) fn is_fed_in_time(&self, starts: &[Time]) -> bool {
        (0..starts.len()).all(|step| self.ready(step, starts).is_none_or(|ready| ready <= starts[step]))
    }

    /// When a frame can first be in a step's queue.
    pub(crate) fn early(&self, step: usize, starts: &[Time], every: Time) -> Time {
        match self.feeds(step).iter().map(|&(from, lag)| starts[from] + lag.least).min() {
            Some(early) => early,
            None => starts[step] - self.gating.talker_wait(self.steps[step].length, every),
        }
    }

    /// The starts in an empty network, for a talker's window at time 0.
    pub(crate) fn unhindered(&self) -> Vec<Time> {
        let mut starts = Vec::with_capacity(self.steps.len());
        for (index, step) in self.steps.iter().enumerate() {
            starts.push(round_up(self.ready(index, &starts).unwrap_or(0), step.grid));
        }
        starts
    }

    /// The latency and the jitter at one listener.
    pub(crate) fn worst(&self, exit: &Exit, starts: &[Time], every: Time) -> Bounds {
        let release = Release::new(self.gating, &starts[0], exit.first_length, every, exit.late_release);
        let arrivals = exit
            .tails
            .iter()
            .map(|(step, tail)| release.arrival(&starts[*step], self.steps[*step].length, tail));
        arrivals
            .reduce(Arrival::hull)
            .map_or(Bounds { latency: 0, jitter: 0 }, |arrival| release.worst(&arrival))
    }

    /// The longest window at the talker.
    pub(crate) fn first_length(&self) -> Time {
        self.steps.iter().take_while(|step| step.feeds.is_empty()).map(|step| step.length).max().unwrap_or(0)
    }

    pub(crate) fn longest(&self) -> Time {
        self.steps.iter().map(|step| step.length).max().unwrap_or(0)
    }

    pub(crate) fn ports(&self) -> impl Iterator<Item = PortId> + Clone {
        self.steps.iter().map(|step| step.port)
    }

    pub(crate) fn reservation(&self, starts: &[Time], every: Time, queue: u8) -> Reservation {
        let window = |(index, step): (usize, &Step)| Window {
            port: step.port,
            start: starts[index],
            length: step.length,
            guard: step.guard,
            wait: starts[index] - self.early(index, starts, every),
        };
        Reservation {
            routed_streams: self.routed_streams.clone(),
            gating: self.gating,
            every,
            period: self.gating.use_period(self.period, every),
            queue,
            windows: self.steps.iter().enumerate().map(window).collect(),
            worst: self.exits.iter().map(|exit| self.worst(exit, starts, every)).collect(),
        }
    }
}

fn only_feeder(feeds: &[(usize, Lag)]) -> Option<usize> {
    let &(first, _) = feeds.first()?;
    feeds.iter().all(|&(from, _)| from == first).then_some(first)
}

fn ports_in_order(topology: &Topology, routed_streams: &[RoutedStream]) -> Option<Vec<PortId>> {
    if let [routed] = routed_streams
        && routed.route.hops.iter().skip(1).all(|hop| topology.nodes[topology.ports[hop.port].node].is_bridge)
    {
        return Some(routed.route.ports().collect());
    }
    let mut ports: Vec<PortId> = routed_streams.iter().flat_map(|routed| routed.route.ports()).collect();
    ports.sort_unstable();
    ports.dedup();
    let mut before = vec![Vec::new(); ports.len()];
    let index = |port: PortId| ports.partition_point(|&other| other < port);
    for route in routed_streams.iter().map(|routed| &routed.route) {
        for (hop, port) in route.ports().enumerate() {
            before[index(port)]
                .extend(route.feeders(hop, topology).map(|feeder| index(route.hops[feeder].port)));
        }
    }
    let order = topological(ports.len(), |port| before[port].iter().copied())?;
    Some(order.into_iter().map(|index| ports[index]).collect())
}

fn exits<'a>(
    timing: Timing<'a>,
    routed: &'a RoutedStream,
    steps: &'a [Step],
) -> impl Iterator<Item = Exit> + use<'a> {
    let Timing { topology, demand, gating } = timing;
    let shuffled = routed.route.ports().any(|port| timing.shuffles(port));
    let is_own = move |step: &Step| routed.route.crosses(step.port);
    let at_talker = steps.iter().filter(|step| step.feeds.is_empty());
    let first_length = at_talker.filter(|step| is_own(step)).map(|step| step.length).max().unwrap_or(0);
    demand.listeners.iter().enumerate().map(move |(index, &listener)| {
        let last_hops = steps
            .iter()
            .enumerate()
            .filter(|(_, step)| topology.ports[step.port].peer == listener && is_own(step));
        let tails = last_hops.map(|(at, step)| (at, timing.tail(step.port, shuffled)));
        let terms = Terms::new(gating, demand, index);
        Exit { tails: tails.collect(), terms, first_length, late_release: gating.late_release(demand) }
    })
}
