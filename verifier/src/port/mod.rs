//! Everything that meets at one egress port.
//!
//! `phased` passes each stream as if it were alone, and `contention` adds the wait behind others. A queue
//! whose traffic has no known phase gets the wider bound of `any_phase`.

mod any_phase;
mod contention;
mod gate;
mod phased;

use num_integer::Integer;

use crate::traffic::{Passage, Span, Time, Unbounded, User};
pub(crate) use gate::Cycle;
use gate::{Gate, renew_budget};

const MOST_ROUNDS: usize = 100;

/// Why the frames at a port have no bound, or are not safe from best effort.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum QueueFault {
    /// Streams use the port, and it has no gate list or a faulty one.
    #[error("there is no valid gate list")]
    NoGateList,
    /// No window of this queue holds the frame.
    #[error("queue {0} is never open long enough for its largest frame")]
    NoWindow(usize),
    /// The backlog of this queue grows, or following it takes more steps than the verifier allows.
    #[error("no bound was found on the backlog of queue {0}; it may be open for too little time")]
    Backlog(usize),
    /// Queues that are open at the same time keep delaying one another.
    #[error("its queues are open together, and no bound on their backlog was found")]
    OpenTogether,
    /// A best-effort frame could delay the stream of this name.
    #[error("a queue without scheduled streams may be open when a frame of {0} starts")]
    Exposed(String),
    /// Each visit to the port makes the bounds wider.
    #[error("the delays that streams cause one another here grow without a bound")]
    Endless,
}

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
    queues: [std::sync::OnceLock<Gate>; 8],
}

impl Gates {
    pub(crate) fn new(cycle: Cycle) -> Self {
        Self { cycle, queues: Default::default() }
    }

    pub(crate) fn of(&self, queue: usize) -> &Gate {
        self.queues[queue].get_or_init(|| Gate::new(&self.cycle, queue))
    }

    /// Sets when each user's frames leave.
    pub(crate) fn pass(&self, users: &mut [User], departures: Departures) -> Result<(), QueueFault> {
        let by_window = departures == Departures::ByWindow;
        let used = users.iter().fold(0u8, |used, user| used | 1 << user.queue);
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

    /// The first user that may start a frame while a queue without scheduled streams is open.
    pub(crate) fn first_exposed<'a>(&self, users: &'a [User]) -> Option<&'a User> {
        let unscheduled = !users.iter().fold(0u8, |used, user| used | 1 << user.queue);
        users.iter().find(|user| {
            let gate = self.of(user.queue);
            if gate.companions & unscheduled == 0 {
                return false;
            }
            let exposed =
                self.cycle.windows(|gates| gates >> user.queue & 1 == 1 && gates & unscheduled != 0);
            exposed.iter().any(|window| {
                let Some(starts) = gate.starts_within(*window, user.wire.lo) else { return false };
                user.passages.iter().any(|passage| {
                    let step = passage.period.map_or(1, |period| period.gcd(&self.cycle.length));
                    !starts.meetings(passage.start.clock, step).is_empty()
                })
            })
        })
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
