//! The eight queues of a port, and its choice among them.

use std::collections::VecDeque;

use crate::credit::Credit;
use crate::fragment::Fragment;
use crate::gate::PortGates;

#[derive(Clone, Copy)]
pub(crate) struct Waiting {
    pub(crate) frame: usize,
    pub(crate) hop: usize,
    /// Its time on this port's link.
    pub(crate) length: u64,
    /// As it is stored, without preamble and gap.
    pub(crate) bytes: u32,
}

/// What a queue holds.
#[derive(Clone, Copy, Default)]
pub(crate) struct Fill {
    pub(crate) frames: u64,
    pub(crate) bytes: u64,
}

#[derive(Default)]
struct Queue {
    fifo: VecDeque<Waiting>,
    bytes: u64,
    /// When its last frame to leave has ended, and the bytes of that frame.
    leaving: (u64, u32),
}

#[derive(Default)]
pub(crate) struct Queues<'a> {
    queues: [Queue; 8],
    credits: Vec<(usize, Credit<'a>)>,
    pub(crate) fragment: Option<Fragment>,
    /// When the link is free again, unless a fragment is on it.
    pub(crate) free_at: u64,
    /// When the port next looks at its queues. An event for another time is stale.
    pub(crate) wakes_at: Option<u64>,
}

impl<'a> Queues<'a> {
    pub(crate) fn new(credits: Vec<(usize, Credit<'a>)>) -> Self {
        Self { credits, ..Self::default() }
    }

    pub(crate) fn len(&self, queue: usize) -> usize {
        self.queues[queue].fifo.len()
    }

    /// Returns what the queue holds then, with a frame that is leaving.
    pub(crate) fn push(&mut self, queue: usize, frame: Waiting, now: u64) -> Fill {
        self.update_credits(now);
        let own = &mut self.queues[queue];
        own.fifo.push_back(frame);
        own.bytes += u64::from(frame.bytes);
        let leaving = u64::from(own.leaving.0 > now);
        Fill {
            frames: own.fifo.len() as u64 + leaving,
            bytes: own.bytes + leaving * u64::from(own.leaving.1),
        }
    }

    /// The frame counts as leaving until [`Self::ends_at`] says when it ends.
    pub(crate) fn pop(&mut self, queue: usize, mbps: u32) -> Option<Waiting> {
        let own = &mut self.queues[queue];
        let frame = own.fifo.pop_front()?;
        own.bytes -= u64::from(frame.bytes);
        own.leaving = (u64::MAX, frame.bytes);
        self.spend(queue, frame.length, mbps);
        Some(frame)
    }

    pub(crate) fn ends_at(&mut self, queue: usize, time: u64) {
        self.queues[queue].leaving.0 = time;
    }

    pub(crate) fn spend(&mut self, queue: usize, length: u64, mbps: u32) {
        for (_, credit) in self.credits.iter_mut().filter(|(own, _)| *own == queue) {
            credit.spend(length, mbps);
        }
    }

    fn update_credits(&mut self, now: u64) {
        for (queue, credit) in &mut self.credits {
            let Queue { fifo, leaving, .. } = &self.queues[*queue];
            credit.update(now, if fifo.is_empty() { leaving.0 } else { now });
        }
    }

    /// The shortest wait until the head of one of these queues can be sent, and the highest with that wait.
    pub(crate) fn next(&mut self, among: u8, gates: &PortGates, now: u64, lag: u64) -> Option<(u64, usize)> {
        self.update_credits(now);
        let wait = |queue: usize| {
            let length = self.queues[queue].fifo.front()?.length;
            let credit = self.credits.iter().find(|(own, _)| *own == queue);
            let from = credit.map_or(Some(now), |(_, credit)| credit.allows_at())?;
            Some((from - now + gates.wait(queue, from, lag, length)?, queue))
        };
        (0..8).rev().filter(|queue| among >> queue & 1 == 1).filter_map(wait).min_by_key(|&(wait, _)| wait)
    }
}
