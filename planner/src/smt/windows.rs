//! The windows of one booking: when they open, and how they follow one another.

use std::collections::BTreeSet;
use std::sync::Arc;

use z3::Model;
use z3::ast::Bool;

use super::Request;
use super::instant::{Instant, any_of, at_most, holds};
use super::problem::Problem;
use super::routes::Members;
use crate::booking::{Booking, Rider};
use crate::domain::Domain;
use crate::place::preferred_queue;
use crate::shape::Shape;
use crate::time::Time;
use crate::timing::Timing;
use crate::topology::{PortId, opposite};

/// A window that the booking may get. A lane has two on a port where a new rider may join others.
pub(super) struct Window {
    pub(super) port: PortId,
    pub(super) used: Bool,
    pub(super) length: Time,
    pub(super) start: Instant,
    /// No frame is in the queue before this.
    pub(super) early: Instant,
}

pub(super) struct Windows<'a> {
    pub(super) request: &'a Request,
    pub(super) all: Vec<Window>,
    /// By queue.
    pub(super) queue: Vec<Bool>,
    /// By rider.
    members: Vec<Members>,
    /// When the talker's windows open.
    offset: Instant,
}

impl<'a> Windows<'a> {
    /// `free` are the ports from which Z3 picks the route, if the request leaves one open.
    pub(super) fn new(problem: &mut Problem, request: &'a Request, free: &[PortId]) -> Option<Self> {
        let last = request.riders.len() - 1;
        let members = request.riders.iter().enumerate().map(|(index, rider)| {
            match request.routes_last && index == last {
                true => Members::free(problem, rider, free),
                false => Members::fixed(&rider.route, problem.domain.demands[rider.stream].members),
            }
        });
        let members = members.collect();
        let queue = choose_queue(problem, request);
        let mut windows =
            Self { request, all: Vec::new(), queue, members, offset: Instant::unknown(problem.tick) };
        let [earliest, latest] = match request.mode.is_lane() {
            true => [0, Time::MAX],
            false => problem.domain.demands[request.riders[last].stream].offsets,
        };
        problem.require(
            Instant::at(earliest).not_after(&windows.offset)
                & windows.offset.not_after(&Instant::at(latest.min(earliest + request.every - 1))),
        );
        for port in windows.members.iter().flat_map(Members::ports).collect::<BTreeSet<_>>() {
            windows.add(problem, port);
        }
        let yardstick = Shape::new(
            problem.domain.topology,
            problem.domain.demands,
            request.riders.clone(),
            request.mode,
        )?;
        let promptness =
            if request.routes_last { promptness(problem, &yardstick, request.every) } else { Vec::new() };
        for rider in 0..request.riders.len() {
            windows.require_feeds(problem, rider);
            windows.require_bounds(problem, rider, &promptness);
        }
        Some(windows)
    }

    fn timing<'d>(&self, domain: Domain<'d>, rider: usize) -> Timing<'d> {
        let demand = &domain.demands[self.request.riders[rider].stream];
        Timing { topology: domain.topology, demand, mode: self.request.mode }
    }

    fn add(&mut self, problem: &Problem, port: PortId) {
        let (domain, &Request { mode, every, .. }) = (problem.domain, self.request);
        let last = self.members.len() - 1;
        let others = (0..last).filter(|&rider| self.members[rider].uses(port).is_some());
        let without: Time = others.map(|rider| self.timing(domain, rider).window(port)).sum();
        let joins = self.members[last].uses(port).unwrap_or_else(|| Bool::from_bool(false));
        let variants = [(joins.not(), without), (joins, without + self.timing(domain, last).window(port))];
        let at_talker = domain.topology.ports[port].node == self.timing(domain, last).demand.talker;
        let period = (0..=last).map(|rider| self.timing(domain, rider).demand.period).min().unwrap_or(every);
        let start = if at_talker { self.offset.clone() } else { Instant::unknown(problem.tick) };
        for (used, length) in variants.into_iter().filter(|&(_, length)| length > 0) {
            let early = match (at_talker, mode.is_lane()) {
                (true, true) => start.plus(length - every),
                (true, false) => start.clone(),
                (false, _) => Instant::unknown(problem.tick),
            };
            let is_too_rare =
                at_talker && mode.is_lane() && (mode.head_start(every) + length > period || length >= every);
            let gap_is_too_short =
                (1..domain.topology.ports[port].limits.shortest_entry).contains(&(every - length));
            let is_possible = Bool::from_bool(!is_too_rare && !gap_is_too_short);
            problem.require(used.implies(is_possible & start.plus(length).not_after(&early.plus(every))));
            self.all.push(Window { port, used, length, start: start.clone(), early });
        }
    }

    fn on(&self, port: PortId) -> &[Window] {
        &self.all[self.all.partition_point(|window| window.port < port)
            ..self.all.partition_point(|window| window.port <= port)]
    }

    /// A lane collects the load of a whole window before it sends, so it counts from the end.
    fn sent(&self, window: &Window) -> Instant {
        window.start.plus(if self.request.mode.is_lane() { window.length } else { 0 })
    }

    fn require_feeds(&self, problem: &Problem, rider: usize) {
        let (topology, timing) = (problem.domain.topology, self.timing(problem.domain, rider));
        for to in &self.all {
            for from in topology.nodes[topology.ports[to.port].node].ports.iter().map(|&port| opposite(port))
            {
                let Some(feeds) = self.members[rider].uses_both(from, to.port) else { continue };
                let lag = timing.lag(from, to.port);
                for from in self.on(from) {
                    let in_time = self.sent(from).plus(lag.most).not_after(&to.start)
                        & to.early.not_after(&from.start.plus(lag.least));
                    problem.require((&feeds & &from.used & &to.used).implies(in_time));
                }
            }
        }
    }

    /// The same bounds as [`Shape::worst`] computes, for every last hop that may be chosen.
    fn require_bounds(&self, problem: &Problem, rider: usize, promptness: &[(Bool, Time)]) {
        let Timing { topology, demand, mode } = self.timing(problem.domain, rider);
        let (timing, members) = (self.timing(problem.domain, rider), &self.members[rider]);
        let shuffled = members.ports().into_iter().any(|port| timing.shuffles(port));
        let head_start = mode.head_start(self.request.every);
        let released = self.offset.plus(-head_start);
        let first_windows = self
            .all
            .iter()
            .filter(|window| mode.is_lane() && topology.ports[window.port].node == demand.talker);
        let late_release = first_windows.map(|window| window.length).max().unwrap_or(0);
        for (index, &listener) in demand.listeners.iter().enumerate() {
            let limit = demand.limit(index);
            let last_hops = topology.nodes[listener].ports.iter().flat_map(|&port| self.on(opposite(port)));
            let last_hops: Vec<_> = last_hops
                .filter_map(|window| {
                    Some((
                        window,
                        members.uses(window.port)? & &window.used,
                        timing.tail(window.port, shuffled),
                    ))
                })
                .collect();
            for (late, late_used, late_tail) in &last_hops {
                let arrival = late_tail.most.map(|most| self.sent(late).plus(most));
                let deadline = if mode.is_lane() {
                    released.plus(demand.deadline)
                } else {
                    Instant::at(demand.deadline)
                };
                problem.require(late_used.implies(
                    arrival[1].not_after(&released.plus(limit.latency)) & arrival[1].not_after(&deadline),
                ));
                for (wish, latency) in promptness {
                    problem
                        .require((wish & late_used).implies(arrival[1].not_after(&released.plus(*latency))));
                }
                for (soon, soon_used, soon_tail) in last_hops.iter().filter(|_| limit.jitter < limit.latency)
                {
                    for (arrival, least) in arrival.iter().zip(soon_tail.least) {
                        let soonest = soon.start.plus(least - late_release - head_start);
                        let close = arrival.not_after(&soonest.plus(limit.jitter))
                            | arrival.not_after(&released.plus(limit.jitter));
                        problem.require((late_used & soon_used).implies(close));
                    }
                }
            }
        }
    }

    pub(super) fn chosen_queue(&self, model: &Model) -> Option<u8> {
        (0..8).find(|&queue| holds(model, &self.queue[usize::from(queue)]))
    }

    pub(super) fn booking(&self, domain: Domain, model: &Model) -> Option<Booking> {
        let mut riders = self.request.riders.clone();
        if self.request.routes_last {
            let route = Arc::new(self.members.last()?.route(model, domain.topology)?);
            *riders.last_mut()? = Rider { stream: riders.last()?.stream, route };
        }
        let shape = Shape::new(domain.topology, domain.demands, riders, self.request.mode)?;
        let starts: Vec<Time> =
            shape.ports().map(|port| self.on(port).first()?.start.value(model)).collect::<Option<_>>()?;
        Some(shape.booking(&starts, self.request.every, self.chosen_queue(model)?))
    }
}

fn choose_queue(problem: &mut Problem, request: &Request) -> Vec<Bool> {
    let option = |queue: u8| {
        if request.queues >> queue & 1 == 1 { Bool::fresh_const("queue") } else { Bool::from_bool(false) }
    };
    let queues: Vec<Bool> = (0..8).map(option).collect();
    problem.require(any_of(&queues) & at_most(1, &queues));
    if request.routes_last && !request.queues.is_power_of_two() {
        let preferred = usize::from(preferred_queue(request.queues, request.mode.is_lane()));
        for wished in [queues[7].not(), queues[preferred].clone()] {
            let wish = problem.wish();
            problem.require(wish.implies(wished));
        }
    }
    queues
}

/// Latencies to aim for. A frame that waits needlessly blocks its queue for later streams.
fn promptness(problem: &mut Problem, yardstick: &Shape, every: Time) -> Vec<(Bool, Time)> {
    let starts = yardstick.unhindered();
    let least =
        yardstick.exits.iter().map(|exit| yardstick.worst(exit, &starts, every).latency).max().unwrap_or(0);
    let slip = 2 * problem.tick * yardstick.steps.len() as Time;
    [2 * least + slip, least + slip].map(|latency| (problem.wish(), latency)).into()
}
