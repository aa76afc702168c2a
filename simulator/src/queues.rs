//! The eight queues of a port, and its choice among them.

use std::collections::VecDeque;

use crate::gate::PortGates;

#[derive(Clone, Copy)]
pub(crate) struct Waiting {
    pub(crate) frame: usize,
    pub(crate) hop: usize,
    /// Its time on this port's link.
    pub(crate) length: u64,
}

#[derive(Default)]
pub(crate) struct Queues {
    pub(crate) fifos: [VecDeque<Waiting>; 8],
    /// When the link is free again.
    pub(crate) free_at: u64,
    /// When the port next looks at its queues. An event for another time is stale.
    pub(crate) wakes_at: Option<u64>,
}

impl Queues {
    /// The shortest wait until some head can be sent, and the highest queue with that wait.
    pub(crate) fn next(&self, gates: &PortGates, now: u64, lag: u64) -> Option<(u64, usize)> {
        let wait = |queue: usize| {
            let length = self.fifos[queue].front()?.length;
            Some((gates.wait(queue, now, lag, length)?, queue))
        };
        (0..8).rev().filter_map(wait).min_by_key(|&(wait, _)| wait)
    }
}
