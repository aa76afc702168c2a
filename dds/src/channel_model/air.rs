//! A station's MAC, and a link's errors. Times are nanoseconds.

use std::collections::VecDeque;

use super::link::{Channel, Link, bits_of, error_rate};

const MAC_ACKNOWLEDGEMENT: u64 = 40_000;
const DIFS: u64 = 20_000;
const QUEUE_FRAMES: usize = 1_000;

pub(super) struct Errors {
    link: Link,
    /// With bursts: whether the link is out, and until when that stays so.
    state: (bool, u64),
}

impl Errors {
    pub(super) fn new(link: Link) -> Self {
        Self { link, state: (true, 0) }
    }

    pub(super) fn loses(&mut self, bits: f64, time: u64, rng: &mut fastrand::Rng) -> bool {
        let share = self.link.frame_error_rate();
        let (is_out, until) = &mut self.state;
        let Some(burst) = self.link.burst.filter(|_| share > 0.0) else {
            return rng.f64() < error_rate(self.link.bit_error_rate, bits);
        };
        while *until <= time {
            *is_out = !*is_out;
            let mean = burst.as_nanos() as f64 * if *is_out { 1.0 } else { (1.0 - share) / share };
            *until = until.saturating_add((-mean * (1.0 - rng.f64()).ln()) as u64 + 1);
        }
        *is_out
    }
}

pub(super) struct Mac {
    channel: Channel,
    retries: u32,
    queue: VecDeque<Vec<u8>>,
    /// When the first frame goes on the air.
    pub(super) start: Option<u64>,
    attempts: u32,
    /// Until when it hears a frame, its own included.
    busy_until: u64,
}

impl Mac {
    pub(super) fn new(channel: Channel, retries: u32) -> Self {
        Self { channel, retries, queue: VecDeque::new(), start: None, attempts: 0, busy_until: 0 }
    }

    pub(super) fn push(&mut self, datagram: Vec<u8>, time: u64, rng: &mut fastrand::Rng) {
        self.queue.extend((self.queue.len() < QUEUE_FRAMES).then_some(datagram));
        if self.start.is_none() {
            self.contend(time, rng);
        }
    }

    /// Equation 1.
    fn contend(&mut self, time: u64, rng: &mut fastrand::Rng) {
        let wait = 2.0 * rng.f64() * self.channel.arbitration.as_nanos() as f64;
        self.start = (!self.queue.is_empty()).then(|| time.max(self.busy_until) + wait as u64);
    }

    /// Another link sends for `busy` (equation 15).
    pub(super) fn defer(&mut self, time: u64, busy: u64) {
        let end = time + busy + DIFS;
        let added = end.saturating_sub(self.busy_until.max(time));
        self.start = self.start.map(|start| start + added);
        self.busy_until = self.busy_until.max(end);
    }

    /// Sends the first frame. Returns how long that takes, and unless it is tried again, the frame and whether it arrives.
    pub(super) fn transmit(
        &mut self,
        time: u64,
        errors: &mut Errors,
        rng: &mut fastrand::Rng,
    ) -> (u64, Option<(Vec<u8>, bool)>) {
        let bits = bits_of(self.queue.front().map_or(0, Vec::len));
        let busy =
            (bits * 1e3 / self.channel.mbps) as u64 + if self.retries > 0 { MAC_ACKNOWLEDGEMENT } else { 0 };
        let is_lost = errors.loses(bits, time, rng);
        self.attempts = if is_lost && self.attempts < self.retries { self.attempts + 1 } else { 0 };
        let done = if self.attempts == 0 { self.queue.pop_front() } else { None };
        self.busy_until = time + busy;
        self.contend(time, rng);
        (busy, done.map(|frame| (frame, !is_lost)))
    }
}
