//! Repair of what first fit leaves: evict a few neighbours of a stream, and place it before them.
//!
//! Several strategies work side by side, each on its own timetable. They are compared only after
//! equal numbers of steps, so the result depends neither on timing nor on the number of cores.

use rayon::prelude::*;

use crate::placement::{Admitter, Aim, Context, Style, Unplaced};
use crate::reservation::ReservationId;
use crate::run::{Budget, Stage};
use crate::timetable::{Mark, Timetable};

/// Placements that a strategy tries between two comparisons.
const ROUND: usize = 400;
/// How much patience one stream of the network is worth.
const PATIENCE_EACH: usize = 200;

#[derive(Clone, Copy)]
struct Strategy {
    most_evicted: usize,
    most_spreading: f64,
    /// In how many of four steps frames rather wait than take another route.
    waiting: u8,
}

const STRATEGIES: [Strategy; 4] = [
    Strategy { most_evicted: 12, most_spreading: 4.0, waiting: 2 },
    Strategy { most_evicted: 6, most_spreading: 2.0, waiting: 4 },
    Strategy { most_evicted: 24, most_spreading: 1.0, waiting: 0 },
    Strategy { most_evicted: 4, most_spreading: 8.0, waiting: 1 },
];

/// `effort` is how many placements a strategy may try without admitting one more stream.
pub(crate) fn repair(
    context: Context,
    table: &mut Timetable,
    mut left: Vec<Unplaced>,
    style: Style,
    effort: usize,
    budget: &Budget,
) -> Vec<Unplaced> {
    let patience = effort.min(PATIENCE_EACH * context.demands.len());
    // Most cases end in the first stage, which needs neither threads nor copies of the timetable.
    let stages = [(1, patience.min(ROUND)), (2, patience / 2), (8, patience / 8)];
    for (stage, (width, patience)) in stages.into_iter().enumerate() {
        if left.is_empty() || budget.is_spent() || stage > 0 && patience < 2 * ROUND {
            break;
        }
        let tables = vec![std::mem::take(table); width].into_iter().enumerate();
        let mut workers: Vec<Repair> = tables
            .map(|(index, table)| Repair::new(context, table, &left, style, 10 * stage + index))
            .collect();
        let fewest = |workers: &[Repair]| workers.iter().map(|repair| repair.best.1.len()).min().unwrap_or(0);
        while fewest(&workers) > 0
            && workers.iter().any(|repair| repair.tried < patience)
            && !budget.is_spent()
        {
            budget.monitor.report(Stage::Repairing, fewest(&workers));
            match &mut workers[..] {
                [alone] => alone.work(patience, budget),
                workers => workers.par_iter_mut().for_each(|repair| repair.work(patience, budget)),
            }
        }
        let Some(winner) = workers.into_iter().min_by_key(|repair| repair.best.1.len()) else { break };
        *table = winner.table;
        left = winner.best.1;
        table.undo(context.topology, winner.best.0);
    }
    left
}

struct Repair<'a> {
    admitter: Admitter<'a>,
    strategy: Strategy,
    table: Timetable,
    random: fastrand::Rng,
    /// A stream gains weight while it is left, until it is worth the loss of another.
    weights: Vec<u64>,
    left: Vec<Unplaced>,
    /// Where the table stood when the fewest were left.
    best: (Mark, Vec<Unplaced>),
    /// Placements since then.
    tried: usize,
}

impl<'a> Repair<'a> {
    fn new(context: Context<'a>, table: Timetable, left: &[Unplaced], style: Style, seed: usize) -> Self {
        Self {
            admitter: Admitter::new(
                Context { gate_periods: context.gate_periods.without_short_cycle(), ..context },
                Style { routes: 3, ..style },
            ),
            strategy: STRATEGIES[seed % 10 % STRATEGIES.len()],
            random: fastrand::Rng::with_seed(seed as u64),
            weights: vec![1; context.demands.len()],
            left: left.to_vec(),
            best: (table.journal.mark(), left.to_vec()),
            tried: 0,
            table,
        }
    }

    fn work(&mut self, patience: usize, budget: &Budget) {
        let mut done = 0;
        while !self.left.is_empty() && done < ROUND && self.tried < patience && !budget.is_spent() {
            let tried = self.step();
            done += tried;
            self.tried += tried;
            if self.left.len() < self.best.1.len() {
                self.best = (self.table.journal.mark(), self.left.clone());
                self.tried = 0;
            }
        }
    }

    /// Returns how many placements it tried.
    fn step(&mut self) -> usize {
        let context = self.admitter.context;
        let index = self.random.usize(..self.left.len());
        let target = self.left[index].stream;
        let before = self.table.journal.mark();
        let mut evicted = Vec::new();
        for id in self.victims(index) {
            evicted.extend(self.table.remove(context.topology, id).streams());
        }
        self.random.shuffle(&mut evicted);
        evicted.sort_by_key(|&stream| context.demands[stream].period);
        self.admitter.style.spreading = self.strategy.most_spreading * self.random.f64();
        self.admitter.style.waits_first = self.random.u8(..4) < self.strategy.waiting;
        let mut lost = Vec::new();
        let mut loss = 0;
        let mut tried = 0;
        for stream in [target].into_iter().chain(evicted) {
            tried += 1;
            if let Err(obstacle) = self.admitter.admit(&mut self.table, stream) {
                lost.push(Unplaced::new(stream, obstacle));
                loss += self.weights[stream];
                if stream == target || loss > self.weights[target] {
                    self.table.undo(context.topology, before);
                    self.weights[target] += u64::from(self.random.u8(..8) == 0);
                    return tried;
                }
            }
        }
        self.left.swap_remove(index);
        self.left.append(&mut lost);
        tried
    }

    fn victims(&mut self, index: usize) -> Vec<ReservationId> {
        let context = self.admitter.context;
        let table = &self.table;
        let target = &self.left[index];
        let route = self.admitter.route(table, target.stream, &[], Aim::SpreadLoad);
        let mut ports: Vec<_> =
            route.iter().flat_map(|route| route.ports()).chain(target.obstacle.port()).collect();
        ports.sort_by(|&a, &b| table.ports[b].share.total_cmp(&table.ports[a].share));
        ports.truncate(self.random.usize(1..=ports.len().max(1)));
        let mut victims = table.reservations_at(ports);
        victims.retain(|&id| context.may_move(table.reservation(id)));
        self.random.shuffle(&mut victims);
        victims.truncate(self.random.usize(1..=self.strategy.most_evicted));
        victims
    }
}
