//! The gates of one port, and when its users' frames pass them.

use super::closing::Closing;
use super::fault::QueueFault;
use super::gate::{Cycle, Gate, renew_budget};
use super::{any_phase, contention, phased};
use crate::traffic::{Passage, Span, Time, Unbounded, User, queues_of};

const MOST_ROUNDS: usize = 100;

/// How the frames that leave a port are described.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Departures {
    /// Frame by frame, wherever their phases are known.
    ByFrame,
    /// By the windows of each queue in which anything waits. That is tighter for streams that share them.
    ByWindow,
}

/// The gates of one port's queues.
#[derive(Clone)]
pub(crate) struct Gates {
    pub(crate) cycle: Cycle,
    pub(crate) closing: Closing,
    queues: [std::sync::OnceLock<Gate>; 8],
}

impl Gates {
    pub(crate) fn new(cycle: Cycle, closing: Closing) -> Self {
        Self { cycle, closing, queues: Default::default() }
    }

    pub(crate) fn of(&self, queue: usize) -> &Gate {
        self.queues[queue].get_or_init(|| Gate::new(&self.cycle, queue, &self.closing))
    }

    /// Sets when each user's frames leave.
    pub(crate) fn pass(&self, users: &mut [User], departures: Departures) -> Result<(), QueueFault> {
        let by_window = departures == Departures::ByWindow;
        let used = queues_of(users);
        let queues = || (1..8).filter(move |queue| used >> queue & 1 == 1);
        renew_budget();
        let mut unphased = 0u8;
        for user in users.iter_mut() {
            let has_phase = match phased::pass_alone(user, self.of(user.queue)) {
                Err(Unbounded::NoWindow) => return Err(explain(user.queue, Unbounded::NoWindow)),
                outcome => outcome == Ok(true),
            };
            if !has_phase || by_window && has_to_wait(user) {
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
                    Ok(found) if !(by_window && found.contended || found.grew && round >= MOST_ROUNDS) => {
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

    fn pass_at_any_phase(&self, users: &mut [User], unphased: u8) -> Result<(), QueueFault> {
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
        Err(QueueFault::OpenTogether)
    }
}

/// A late release is no wait.
fn has_to_wait(user: &User) -> bool {
    user.passages.iter().any(|p| p.start.age.hi > p.ready.age.hi + Time::from(p.frame) * user.wire.hi)
}

fn explain(queue: usize, why: Unbounded) -> QueueFault {
    match why {
        Unbounded::NoWindow => QueueFault::NoWindow(queue),
        Unbounded::Backlog => QueueFault::Backlog(queue),
    }
}
