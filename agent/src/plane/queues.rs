//! One port's eight queues, and the choice of the frame that leaves next.

use std::collections::VecDeque;

use bytes::Bytes;
use takt_device::StreamKey;

use super::frame::wire_time;
use super::gates::Gates;

pub(super) const QUEUES: usize = 8;

/// What a frame is to the switches that it crosses.
#[derive(Clone, Copy)]
pub(super) enum Class {
    Stream(StreamKey),
    /// With the number of the tree on which it has set out.
    BestEffort(u64),
}

pub(super) struct Queued {
    pub frame: Bytes,
    pub class: Class,
    pub since: u64,
}

pub(super) enum Turn {
    /// The frame leaves now, and has left at that time.
    Send(Queued, u64),
    /// No window holds the frame.
    Drop(Queued),
    WaitUntil(u64),
    Idle,
}

#[derive(Default)]
pub(super) struct Queues {
    frames: [VecDeque<Queued>; QUEUES],
    /// Bit n is set if queue n holds a frame.
    filled: u8,
    busy_until: u64,
}

impl Queues {
    /// Returns false if the queue has `limit` frames already.
    pub(super) fn push(&mut self, priority: u8, frame: Queued, limit: usize) -> bool {
        let queue = usize::from(priority) % QUEUES;
        let has_room = self.frames[queue].len() < limit;
        if has_room {
            self.frames[queue].push_back(frame);
            self.filled |= 1 << queue;
        }
        has_room
    }

    /// The highest queue sends whose gate lets its first frame start.
    pub(super) fn turn(&mut self, now: u64, mbps: u32, mut gates: Option<&mut Gates>) -> Turn {
        if self.filled != 0 && now < self.busy_until {
            return Turn::WaitUntil(self.busy_until);
        }
        let mut soonest = None;
        let mut untried = self.filled;
        while let Some(queue) = untried.checked_ilog2().map(|bit| bit as usize) {
            untried ^= 1 << queue;
            let Some(first) = self.frames[queue].front() else { continue };
            let length = wire_time(&first.frame, mbps);
            match gates.as_mut().map_or(Some(0), |gates| gates.wait(now, queue, length, mbps, first.since)) {
                None => return self.pop(queue).map_or(Turn::Idle, Turn::Drop),
                Some(0) => {
                    self.busy_until = now + length;
                    return self.pop(queue).map_or(Turn::Idle, |first| Turn::Send(first, now + length));
                }
                Some(wait) => soonest = Some(wait.min(soonest.unwrap_or(wait))),
            }
        }
        soonest.map_or(Turn::Idle, |wait| Turn::WaitUntil(now + wait))
    }

    fn pop(&mut self, queue: usize) -> Option<Queued> {
        if self.frames[queue].len() == 1 {
            self.filled ^= 1 << queue;
        }
        self.frames[queue].pop_front()
    }
}
