//! One port's gates (802.1Qbv), and the change from one list to the next.

use takt_model::{GateList, QueueGate};

use super::queues::QUEUES;

/// `None` for a queue that is always open.
type Openings = [Option<QueueGate>; QUEUES];

#[derive(Default)]
pub(super) struct Gates {
    /// That of the last commit.
    list: Option<GateList>,
    running: Openings,
    /// What takes over, and when.
    next: Option<(u64, Openings)>,
    /// A frame that was queued before this may have been meant for an earlier list.
    settled_at: u64,
}

impl Gates {
    /// `list` takes over at the first start of its cycle from `change_at` on.
    pub(super) fn change(&mut self, now: u64, list: Option<&GateList>, change_at: u64, settled_at: u64) {
        if self.list.as_ref() == list {
            return;
        }
        self.catch_up(now);
        let mut start = change_at.max(now);
        if let Some(GateList { base_ns, cycle_ns, .. }) = list {
            let cycle = cycle_ns.0.max(1);
            start = start.saturating_add((base_ns.0 % cycle + cycle - start % cycle) % cycle);
        }
        self.next = Some((start, std::array::from_fn(|queue| QueueGate::new(list?, queue))));
        self.list = list.cloned();
        self.settled_at = settled_at;
    }

    fn catch_up(&mut self, now: u64) {
        if let Some((_, openings)) = self.next.take_if(|(start, _)| *start <= now) {
            self.running = openings;
        }
    }

    /// How long a frame that takes `length` waits before its gate is worth another look, where 0 lets it go.
    /// `None` if no window will ever hold it.
    pub(super) fn wait(&mut self, now: u64, queue: usize, length: u64, queued_at: u64) -> Option<u64> {
        self.catch_up(now);
        let Some(gate) = &self.running[queue] else { return Some(0) };
        match (gate.wait(now, 0, length), &self.next) {
            (Some(wait), Some((start, _))) => Some(wait.min(start - now)),
            (Some(wait), None) => Some(wait),
            // A change must not strand a frame, so one whose window has gone leaves without one.
            (None, _) => (queued_at < self.settled_at).then_some(0),
        }
    }
}
