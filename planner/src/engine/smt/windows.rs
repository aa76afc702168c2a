//! The windows of one reservation: when they open, and how they follow one another.

use std::collections::BTreeSet;
use std::sync::Arc;

use z3::Model;
use z3::ast::Bool;

use super::problem::Problem;
use super::request::Request;
use super::routes::Members;
use super::term::{Term, any_of, at_most, holds, is_within};
use crate::placement::Context;
use crate::problem::{PortId, Time, opposite};
use crate::reservation::{Reservation, Shape};
use crate::routing::RoutedStream;
use crate::service::{Instant, Origin, Release, Terms, Timing};

/// A window that the reservation may get. A lane has two on a port where a new stream may join others.
pub(super) struct Candidate {
    pub(super) port: PortId,
    pub(super) used: Bool,
    pub(super) length: Time,
    pub(super) start: Term,
    /// No frame is in the queue before this.
    pub(super) early: Term,
}

pub(super) struct Windows<'a> {
    pub(super) request: &'a Request,
    pub(super) all: Vec<Candidate>,
    /// By queue.
    pub(super) queue: Vec<Bool>,
    /// By the place of the stream in the request.
    members: Vec<Members>,
    /// When the talker's windows open.
    offset: Term,
}

impl<'a> Windows<'a> {
    /// `free` are the ports from which Z3 picks the route, if the request leaves one open.
    pub(super) fn new(problem: &mut Problem, request: &'a Request, free: &[PortId]) -> Option<Self> {
        let last = request.routed_streams.len() - 1;
        let members = request.routed_streams.iter().enumerate().map(|(index, routed)| {
            match request.routes_last && index == last {
                true => Members::free(problem, routed, free),
                false => Members::fixed(&routed.route, problem.context.demands[routed.stream].members),
            }
        });
        let members = members.collect();
        let queue = choose_queue(problem, request);
        let mut windows =
            Self { request, all: Vec::new(), queue, members, offset: Term::unknown(problem.tick) };
        let [earliest, latest] =
            request.gating.first_starts(&problem.context.demands[request.routed_streams[last].stream]);
        problem.require(
            Term::at(earliest).not_after(&windows.offset)
                & windows.offset.not_after(&Term::at(latest.min(earliest + request.every - 1))),
        );
        for port in windows.members.iter().flat_map(Members::ports).collect::<BTreeSet<_>>() {
            windows.add(problem, port);
        }
        let yardstick = Shape::new(
            problem.context.topology,
            problem.context.demands,
            request.routed_streams.clone(),
            request.gating,
        )?;
        let promptness =
            if request.routes_last { promptness(problem, &yardstick, request.every) } else { Vec::new() };
        for place in 0..request.routed_streams.len() {
            windows.require_feeds(problem, place);
            windows.require_bounds(problem, place, &promptness);
        }
        Some(windows)
    }

    fn timing<'d>(&self, context: Context<'d>, place: usize) -> Timing<'d> {
        let demand = &context.demands[self.request.routed_streams[place].stream];
        Timing { topology: context.topology, demand, gating: self.request.gating }
    }

    fn add(&mut self, problem: &Problem, port: PortId) {
        let context = problem.context;
        let &Request { gating, every, .. } = self.request;
        let last = self.members.len() - 1;
        let others = (0..last).filter(|&place| self.members[place].uses(port).is_some());
        let others: Vec<Timing> = others.map(|place| self.timing(context, place)).collect();
        let joining = self.timing(context, last);
        let joins = self.members[last].uses(port).unwrap_or_else(|| Bool::from_bool(false));
        let egress = &context.topology.ports[port];
        let at_talker = egress.node == joining.demand.talker;
        let interval =
            (0..=last).map(|place| self.timing(context, place).demand.interval()).min().unwrap_or(every);
        let start = if at_talker { self.offset.clone() } else { Term::unknown(problem.tick) };
        for (used, joining) in [(joins.not(), None), (joins, Some(&joining))] {
            let users = || others.iter().chain(joining);
            let Some(guard) = users().map(|timing| timing.guard(port)).max() else { continue };
            let length = users().map(|timing| timing.window(port)).sum::<Time>() + guard;
            let with_room = problem.table.ports[port].queues_with_room(&egress.limits);
            let queues = users()
                .fold(with_room, |queues, timing| queues & egress.queues_for(timing.demand.wire_bytes));
            for queue in (1..8).filter(|queue| queues >> queue & 1 == 0) {
                problem.require(used.implies(self.queue[queue].not()));
            }
            let early = match at_talker {
                true => start.plus(-gating.talker_wait(length, every)),
                false => Term::unknown(problem.tick),
            };
            let is_paced = !at_talker || gating.paces_talker(length, every, interval);
            let is_possible = Bool::from_bool(is_paced && !egress.limits.forbids_gap(every - length));
            problem.require(used.implies(is_possible & start.plus(length).not_after(&early.plus(every))));
            self.all.push(Candidate { port, used, length, start: start.clone(), early });
        }
    }

    fn on(&self, port: PortId) -> &[Candidate] {
        &self.all[self.all.partition_point(|window| window.port < port)
            ..self.all.partition_point(|window| window.port <= port)]
    }

    fn require_feeds(&self, problem: &Problem, place: usize) {
        let topology = problem.context.topology;
        let timing = self.timing(problem.context, place);
        for to in &self.all {
            for from in topology.nodes[topology.ports[to.port].node].ports.iter().map(|&port| opposite(port))
            {
                let Some(feeds) = self.members[place].uses_both(from, to.port) else { continue };
                let lag = timing.lag(from, to.port);
                for from in self.on(from) {
                    let in_time = from
                        .start
                        .plus(self.request.gating.late_start(from.length) + lag.most)
                        .not_after(&to.start)
                        & to.early.not_after(&from.start.plus(lag.least));
                    problem.require((&feeds & &from.used & &to.used).implies(in_time));
                }
            }
        }
    }

    /// The terms of each listener must hold for every last hop that may be chosen.
    fn require_bounds(&self, problem: &Problem, place: usize, promptness: &[(Bool, Time)]) {
        let timing = self.timing(problem.context, place);
        let Timing { topology, demand, gating } = timing;
        let members = &self.members[place];
        let shuffled = members.ports().into_iter().any(|port| timing.shuffles(port));
        let at_talker = self.all.iter().filter(|window| topology.ports[window.port].node == demand.talker);
        let first_length = at_talker.map(|window| window.length).max().unwrap_or(0);
        let delay = gating.late_release(demand);
        let release = Release::new(gating, &self.offset, first_length, self.request.every, delay);
        for (index, &listener) in demand.listeners.iter().enumerate() {
            let terms = Terms::new(gating, demand, index);
            let last_hops = topology.nodes[listener].ports.iter().flat_map(|&port| self.on(opposite(port)));
            let arrivals: Vec<_> = last_hops
                .filter_map(|window| {
                    let used = members.uses(window.port)? & &window.used;
                    Some((
                        used,
                        release.arrival(&window.start, window.length, &timing.tail(window.port, shuffled)),
                    ))
                })
                .collect();
            for (late_used, late) in &arrivals {
                let arrives_by = |(origin, most)| is_within(&release.arrives_by(late, origin, most));
                let [latency, deadline] = terms.arrival.map(arrives_by);
                problem.require(late_used.implies(latency & deadline));
                for (wish, latency) in promptness {
                    problem.require((wish & late_used).implies(arrives_by((Origin::Release, *latency))));
                }
                for (soon_used, soon) in arrivals.iter().filter(|_| terms.limits_jitter()) {
                    for delay in release.jitter(late, soon, terms.jitter) {
                        let is_close = is_within(&delay);
                        problem.require((late_used & soon_used).implies(is_close));
                    }
                }
            }
        }
    }

    pub(super) fn chosen_queue(&self, model: &Model) -> Option<u8> {
        (0..8).find(|&queue| holds(model, &self.queue[usize::from(queue)]))
    }

    pub(super) fn reservation(&self, context: Context, model: &Model) -> Option<Reservation> {
        let mut routed_streams = self.request.routed_streams.clone();
        if self.request.routes_last {
            let route = Arc::new(self.members.last()?.route(model, context.topology)?);
            *routed_streams.last_mut()? = RoutedStream { stream: routed_streams.last()?.stream, route };
        }
        let shape = Shape::new(context.topology, context.demands, routed_streams, self.request.gating)?;
        let starts: Vec<Time> =
            shape.ports().map(|port| self.on(port).first()?.start.value(model)).collect::<Option<_>>()?;
        Some(shape.reservation(&starts, self.request.every, self.chosen_queue(model)?))
    }
}

fn choose_queue(problem: &mut Problem, request: &Request) -> Vec<Bool> {
    let option = |queue: u8| {
        if request.queues >> queue & 1 == 1 { Bool::fresh_const("queue") } else { Bool::from_bool(false) }
    };
    let queues: Vec<Bool> = (0..8).map(option).collect();
    problem.require(any_of(&queues) & at_most(1, &queues));
    if request.routes_last && !request.queues.is_power_of_two() {
        let preferred = usize::from(request.gating.preferred_queue(request.queues));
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
