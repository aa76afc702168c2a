//! Everything that meets at one egress port.

use num_integer::Integer;

use super::gate::{Cycle, Gate, renew_budget};
use super::traffic::{Passage, Span, Time, Unbounded, User};
use super::{any_phase, contention, phased};

const MOST_ROUNDS: usize = 100;

#[derive(Clone)]
pub(super) struct Gates {
    pub(super) cycle: Cycle,
    queues: [std::sync::OnceLock<Gate>; 8],
}

impl Gates {
    pub(super) fn new(cycle: Cycle) -> Self {
        Self { cycle, queues: Default::default() }
    }

    pub(super) fn of(&self, queue: usize) -> &Gate {
        self.queues[queue].get_or_init(|| Gate::new(&self.cycle, queue))
    }

    /// Sets when each user's frames leave. With `gathering`, a queue in which anything has to
    /// wait is described by its windows, which is tighter for streams that share them.
    pub(super) fn pass(&self, users: &mut [User], gathering: bool) -> Result<(), String> {
        let used = users.iter().fold(0u8, |used, user| used | 1 << user.queue);
        let queues = || (1..8).filter(move |queue| used >> queue & 1 == 1);
        renew_budget();
        let mut unphased = 0u8;
        for user in users.iter_mut() {
            let has_phase = match phased::pass_alone(user, self.of(user.queue)) {
                Err(Unbounded::NoWindow) => return Err(explain(user.queue, Unbounded::NoWindow)),
                outcome => outcome == Ok(true),
            };
            if !has_phase || gathering && has_to_wait(user) {
                unphased |= 1 << user.queue;
            }
        }
        for round in 0.. {
            let before = unphased;
            let mut grew = false;
            for queue in queues() {
                let gate = self.of(queue);
                if unphased & (1 << queue | gate.companions) != 0 {
                    unphased |= 1 << queue;
                    continue;
                }
                match contention::add_waiting(users, queue, gate) {
                    Ok(found) if !(gathering && found.contended || found.grew && round >= MOST_ROUNDS) => {
                        grew |= found.grew
                    }
                    _ => unphased |= 1 << queue,
                }
            }
            if !grew && unphased == before {
                break;
            }
        }
        if unphased != 0 {
            self.pass_at_any_phase(users, unphased)?;
        }
        Ok(())
    }

    fn pass_at_any_phase(&self, users: &mut [User], unphased: u8) -> Result<(), String> {
        let spread_of = |user: &User, event: fn(&Passage) -> Span| {
            user.passages.iter().map(|p| p.ready.age.hull(event(p))).reduce(Span::hull).map_or(0, Span::width)
        };
        let queues = || (1..8).filter(move |queue| unphased >> queue & 1 == 1);
        let arrivals: Vec<Vec<Passage>> = users.iter().map(|user| user.passages.clone()).collect();
        let arriving: Vec<Time> = users.iter().map(|user| spread_of(user, |p| p.ready.age)).collect();
        // Frames held back in one queue compete with another later, so their delay is fed back.
        let mut leaving = arriving.clone();
        for _ in 0..MOST_ROUNDS {
            for queue in queues() {
                let gate = self.of(queue);
                renew_budget();
                let pick = |i: usize| if users[i].queue == queue { arriving[i] } else { leaving[i] };
                let spreads: Vec<Time> = (0..users.len()).map(pick).collect();
                for (user, passages) in
                    users.iter_mut().zip(&arrivals).filter(|(user, _)| user.queue == queue)
                {
                    user.passages.clone_from(passages);
                }
                any_phase::pass(users, &spreads, queue, gate).map_err(|why| explain(queue, why))?;
            }
            let next: Vec<Time> = users.iter().map(|user| spread_of(user, |p| p.end.age)).collect();
            if next == leaving || queues().all(|queue| self.of(queue).companions & unphased == 0) {
                return Ok(());
            }
            leaving = next;
        }
        Err("its queues are open together, and no bound on their backlog was found".to_owned())
    }

    /// The first user that may start a frame while a queue without scheduled streams is open.
    pub(super) fn first_exposed<'a>(&self, users: &'a [User]) -> Option<&'a User> {
        let unscheduled = !users.iter().fold(0u8, |used, user| used | 1 << user.queue);
        users.iter().find(|user| {
            let gate = self.of(user.queue);
            if gate.companions & unscheduled == 0 {
                return false;
            }
            let exposed =
                self.cycle.openings(|gates| gates >> user.queue & 1 == 1 && gates & unscheduled != 0);
            exposed.iter().any(|opening| {
                let Some(starts) = gate.starts_within(*opening, user.wire.lo) else { return false };
                user.passages.iter().any(|passage| {
                    let step = passage.period.map_or(1, |period| period.gcd(&self.cycle.length));
                    !starts.meetings(passage.start.clock, step).is_empty()
                })
            })
        })
    }
}

fn has_to_wait(user: &User) -> bool {
    user.passages.iter().any(|p| p.start.age.hi > Time::from(p.frame) * user.wire.hi)
}

fn explain(queue: usize, why: Unbounded) -> String {
    match why {
        Unbounded::NoWindow => format!("queue {queue} is never open long enough for its largest frame"),
        Unbounded::Backlog => {
            format!("no bound was found on the backlog of queue {queue}; it may be open for too little time")
        }
    }
}
