//! The constraints that Z3 has been given so far.

use std::collections::BTreeMap;

use z3::ast::Bool;
use z3::{Model, Params, SatResult, Solver};

use crate::placement::Context;
use crate::problem::{PortId, Time};
use crate::reservation::ReservationId;
use crate::run::Budget;
use crate::timetable::Timetable;

/// Z3's own measure of work, for one check. Unlike a time-out it is the same on every machine.
const EFFORT: u32 = 5_000_000;

/// What one question to Z3 has brought.
pub(super) enum Check {
    Solved(Model),
    /// A wish stood in the way, and the next check goes without it.
    WishDropped,
    /// The reservations in the unsatisfiable core, each with a port where it was met.
    Blocked(Vec<(ReservationId, PortId)>),
}

pub(super) struct Problem<'a> {
    pub(super) context: Context<'a>,
    pub(super) table: &'a Timetable,
    /// A grid that suits every port in question.
    pub(super) tick: Time,
    solver: Solver,
    /// Assumptions that make a better answer, the dearest first. They are dropped if they must be.
    wishes: Vec<Bool>,
    /// Assumptions that a reservation keeps its windows.
    staying: BTreeMap<ReservationId, (Bool, PortId)>,
}

impl<'a> Problem<'a> {
    pub(super) fn new(context: Context<'a>, table: &'a Timetable, tick: Time) -> Self {
        Self { context, table, tick, solver: Solver::new(), wishes: Vec::new(), staying: BTreeMap::new() }
    }

    pub(super) fn require(&self, fact: Bool) {
        self.solver.assert(fact);
    }

    pub(super) fn wish(&mut self) -> Bool {
        let wish = Bool::fresh_const("wish");
        self.wishes.push(wish.clone());
        wish
    }

    pub(super) fn stays(&mut self, reservation: ReservationId, port: PortId) -> Bool {
        self.staying.entry(reservation).or_insert_with(|| (Bool::fresh_const("stays"), port)).0.clone()
    }

    /// `None` if Z3 ran out of effort or time.
    pub(super) fn check(&mut self, budget: &Budget) -> Option<Check> {
        if self.is_satisfiable(budget)? {
            return self.solver.get_model().map(Check::Solved);
        }
        let core = self.solver.get_unsat_core();
        if let Some(wish) = self.wishes.iter().rposition(|wish| core.contains(wish)) {
            self.wishes.remove(wish);
            return Some(Check::WishDropped);
        }
        let in_core = self.staying.iter().filter(|(_, (stays, _))| core.contains(stays));
        Some(Check::Blocked(in_core.map(|(&reservation, &(_, port))| (reservation, port)).collect()))
    }

    fn is_satisfiable(&self, budget: &Budget) -> Option<bool> {
        let mut params = Params::new();
        params.set_bool("core.minimize", true);
        params.set_u32("rlimit", EFFORT);
        // Z3 would otherwise take over the process's SIGINT handler.
        params.set_bool("ctrl_c", false);
        self.solver.set_params(&params);
        let staying = self.staying.values().map(|(stays, _)| stays);
        let assumptions: Vec<Bool> = self.wishes.iter().chain(staying).cloned().collect();
        match (!budget.is_spent()).then(|| self.solver.check_assumptions(&assumptions))? {
            SatResult::Sat => Some(true),
            SatResult::Unsat => Some(false),
            SatResult::Unknown => None,
        }
    }
}
