//! What a booking needs, before it has times: its windows and how they depend on one another.

use std::ops::Range;

use crate::booking::{Booking, Rider, Window};
use crate::demand::{Bounds, Demand};
use crate::order;
use crate::time::{Time, round_up};
use crate::timing::{Lag, Mode, Tail, Timing};
use crate::topology::{PortId, Topology};

pub(crate) struct Step {
    pub(crate) port: PortId,
    pub(crate) length: Time,
    pub(crate) grid: Time,
    /// Indexes [`Shape::feeds`]. Empty at the talker.
    feeds: Range<usize>,
}

/// Where one listener of one rider leaves the network.
pub(crate) struct Exit {
    /// The last hops, as steps.
    pub(crate) tails: Vec<(usize, Tail)>,
    pub(crate) limit: Bounds,
    /// The latest arrival, counted from the start of the period.
    pub(crate) deadline: Time,
    /// How long after the talker's window opens a frame can still be released into it.
    late_release: Time,
}

pub(crate) struct Shape {
    pub(crate) riders: Vec<Rider>,
    pub(crate) mode: Mode,
    /// The shortest period of the riders.
    pub(crate) period: Time,
    /// The earliest and the latest start of the talker's window.
    pub(crate) offsets: [Time; 2],
    /// Each step comes after those that feed it, and the talker's come first.
    pub(crate) steps: Vec<Step>,
    feeds: Vec<(usize, Lag)>,
    pub(crate) exits: Vec<Exit>,
}

impl Shape {
    /// `None` if the riders' routes would feed one another in a circle.
    pub(crate) fn new(
        topology: &Topology,
        demands: &[Demand],
        riders: Vec<Rider>,
        mode: Mode,
    ) -> Option<Self> {
        let ports = ports_in_order(topology, &riders)?;
        Some(Self::on(topology, demands, riders, mode, ports.into_iter().map(|port| (port, 0))))
    }

    /// With the windows of an earlier booking, which may be longer than its riders now need.
    pub(crate) fn on(
        topology: &Topology,
        demands: &[Demand],
        riders: Vec<Rider>,
        mode: Mode,
        least_lengths: impl Iterator<Item = (PortId, Time)>,
    ) -> Self {
        let timing = |rider: &Rider| Timing { topology, demand: &demands[rider.stream], mode };
        let mut steps: Vec<Step> = Vec::new();
        let mut feeds = Vec::new();
        for (port, least) in least_lengths {
            let (first_feed, mut length) = (feeds.len(), 0);
            for rider in &riders {
                let Some(hop) = rider.route.ports().position(|own| own == port) else { continue };
                length += timing(rider).window(port);
                for from in rider.route.feeders(hop, topology).map(|feeder| rider.route.hops[feeder].port) {
                    feeds.extend(steps.iter().position(|step| step.port == from).map(|step| {
                        let lag = timing(rider).lag(from, port);
                        (
                            step,
                            Lag {
                                most: lag.most + if mode.is_lane() { steps[step].length } else { 0 },
                                ..lag
                            },
                        )
                    }));
                }
            }
            let grid = topology.ports[port].limits.grid;
            steps.push(Step { port, length: length.max(least), grid, feeds: first_feed..feeds.len() });
        }
        let exits = riders.iter().flat_map(|rider| exits(timing(rider), rider, &steps)).collect();
        let period = riders.iter().map(|rider| demands[rider.stream].period).min().unwrap_or(1);
        let slotted = riders.first().filter(|_| !mode.is_lane());
        let offsets = slotted.map_or([0, Time::MAX], |rider| demands[rider.stream].offsets);
        Self { riders, mode, period, offsets, steps, feeds, exits }
    }

    pub(crate) fn feeds(&self, step: usize) -> &[(usize, Lag)] {
        &self.feeds[self.steps[step].feeds.clone()]
    }

    /// When a step's window can open, given the earlier ones; `None` at the talker.
    pub(crate) fn ready(&self, step: usize, starts: &[Time]) -> Option<Time> {
        self.feeds(step).iter().map(|&(from, lag)| starts[from] + lag.most).max()
    }

    /// When a frame can first be in a step's queue.
    pub(crate) fn early(&self, step: usize, starts: &[Time], every: Time) -> Time {
        match self.feeds(step).iter().map(|&(from, lag)| starts[from] + lag.least).min() {
            Some(early) => early,
            None if self.mode.is_lane() => starts[step] + self.steps[step].length - every,
            None => starts[step],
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

    pub(crate) fn worst(&self, exit: &Exit, starts: &[Time], every: Time) -> Bounds {
        let released = starts[0] - self.mode.head_start(every);
        let latest = |frame: usize| {
            exit.tails.iter().map(|(step, tail)| starts[*step] + tail.most[frame]).max().unwrap_or(0)
        };
        let earliest = |frame: usize| {
            exit.tails.iter().map(|(step, tail)| starts[*step] + tail.least[frame]).min().unwrap_or(0)
        };
        let spread =
            |frame| latest(frame) - released - (earliest(frame) - starts[0] - exit.late_release).max(0);
        Bounds { latency: latest(1) - released, jitter: spread(0).max(spread(1)) }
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

    pub(crate) fn booking(&self, starts: &[Time], every: Time, queue: u8) -> Booking {
        let window = |(index, step): (usize, &Step)| Window {
            port: step.port,
            start: starts[index],
            length: step.length,
            wait: starts[index] - self.early(index, starts, every),
        };
        Booking {
            riders: self.riders.clone(),
            mode: self.mode,
            every,
            period: if self.mode.is_lane() { every } else { self.period },
            queue,
            windows: self.steps.iter().enumerate().map(window).collect(),
            worst: self.exits.iter().map(|exit| self.worst(exit, starts, every)).collect(),
        }
    }
}

fn ports_in_order(topology: &Topology, riders: &[Rider]) -> Option<Vec<PortId>> {
    if let [rider] = riders
        && rider.route.hops.iter().skip(1).all(|hop| topology.nodes[topology.ports[hop.port].node].is_bridge)
    {
        return Some(rider.route.ports().collect());
    }
    let mut ports: Vec<PortId> = riders.iter().flat_map(|rider| rider.route.ports()).collect();
    ports.sort_unstable();
    ports.dedup();
    let mut before = vec![Vec::new(); ports.len()];
    let index = |port: PortId| ports.partition_point(|&other| other < port);
    for route in riders.iter().map(|rider| &rider.route) {
        for (hop, port) in route.ports().enumerate() {
            before[index(port)]
                .extend(route.feeders(hop, topology).map(|feeder| index(route.hops[feeder].port)));
        }
    }
    let order = order::topological(ports.len(), |port| before[port].iter().copied())?;
    Some(order.into_iter().map(|index| ports[index]).collect())
}

fn exits<'a>(
    timing: Timing<'a>,
    rider: &'a Rider,
    steps: &'a [Step],
) -> impl Iterator<Item = Exit> + use<'a> {
    let Timing { topology, demand, mode } = timing;
    let shuffled = rider.route.ports().any(|port| timing.shuffles(port));
    let own = move || {
        steps.iter().enumerate().filter(|(_, step)| rider.route.ports().any(|port| port == step.port))
    };
    let late_release = match mode {
        Mode::Slot => 0,
        Mode::Lane { .. } => {
            own().filter(|(_, step)| step.feeds.is_empty()).map(|(_, step)| step.length).max().unwrap_or(0)
        }
    };
    demand.listeners.iter().enumerate().map(move |(index, &listener)| {
        let last_hops = steps.iter().enumerate().filter(|(_, step)| {
            topology.ports[step.port].peer == listener && rider.route.ports().any(|port| port == step.port)
        });
        let tails = last_hops.map(|(at, step)| {
            let tail = timing.tail(step.port, shuffled);
            (
                at,
                Tail {
                    most: tail.most.map(|most| most + if mode.is_lane() { step.length } else { 0 }),
                    ..tail
                },
            )
        });
        let mut limit = demand.limit(index);
        if mode.is_lane() {
            // A lane's riders have offset 0, so a deadline is one more bound on latency.
            limit.latency = limit.latency.min(demand.deadline);
        }
        let deadline = if mode.is_lane() { Time::MAX } else { demand.deadline };
        Exit { tails: tails.collect(), limit, deadline, late_release }
    })
}
