//! What a port does whenever it looks at its queues.

use crate::fragment::{BYTES_OF_CUT, Fragment, UNCUT_BYTES};
use crate::gate::PortGates;
use crate::queues::{Queues, Waiting};
use crate::topology::Port;

/// A port at one instant.
pub(crate) struct Egress<'a, 'q> {
    pub(crate) port: &'a Port<'a>,
    pub(crate) gates: &'a PortGates,
    pub(crate) preemptable: u8,
    pub(crate) queues: &'a mut Queues<'q>,
    pub(crate) now: u64,
    pub(crate) lag: u64,
    /// Whether a best-effort frame has just begun, if the link was idle and its gate allows that.
    pub(crate) is_hostile: bool,
}

/// What has come of one look.
#[derive(Default)]
pub(crate) struct Step {
    /// A frame, and the time from which it would have had to be on the link to end as it does.
    pub(crate) sent: Option<(Waiting, u64)>,
    pub(crate) looks_again_at: Option<u64>,
}

impl Step {
    fn until(time: u64) -> Self {
        Self { sent: None, looks_again_at: Some(time) }
    }
}

impl Egress<'_, '_> {
    pub(crate) fn step(mut self) -> Step {
        let (now, mbps) = (self.now, self.port.link.mbps);
        if let Some((fragment, end)) =
            self.queues.fragment.and_then(|fragment| Some((fragment, fragment.end(mbps)?)))
        {
            return self.during(fragment, end);
        }
        if now < self.queues.free_at {
            return Step::until(self.queues.free_at);
        }
        let express = self.queues.next(!self.preemptable, self.gates, now, self.lag);
        if let Some(fragment) =
            self.queues.fragment.as_mut().filter(|_| express.is_none_or(|(wait, _)| wait > 0))
        {
            fragment.since = Some(now);
            return Step::until(now);
        }
        let others =
            (self.preemptable != 0).then(|| self.queues.next(self.preemptable, self.gates, now, self.lag));
        match express.into_iter().chain(others.flatten()).min_by_key(|&(wait, _)| wait) {
            None => Step::default(),
            Some((0, queue)) => self.block(queue).unwrap_or_else(|| self.send(queue)),
            Some((wait, _)) => Step::until(now + wait),
        }
    }

    fn during(&mut self, mut fragment: Fragment, end: u64) -> Step {
        let (now, mbps) = (self.now, self.port.link.mbps);
        if now >= end {
            self.queues.fragment = None;
            self.queues.free_at = now;
            fragment.frame.inspect(|_| self.queues.ends_at(fragment.queue, now));
            return Step {
                sent: fragment.frame.map(|frame| (frame, now - frame.length)),
                looks_again_at: Some(now),
            };
        }
        let Some((wait, _)) = self.queues.next(!self.preemptable, self.gates, now, self.lag) else {
            return Step::until(end);
        };
        if wait > 0 {
            return Step::until(end.min(now + wait));
        }
        let Some(free_at) = fragment.cut(now, mbps) else { return Step::until(end) };
        self.queues.spend(fragment.queue, u64::from(BYTES_OF_CUT) * 8_000 / u64::from(mbps), mbps);
        self.queues.fragment = Some(fragment);
        self.queues.free_at = free_at;
        Step::until(free_at)
    }

    fn is_preemptable(&self, queue: usize) -> bool {
        self.preemptable >> queue & 1 == 1
    }

    /// Puts best effort in the way of the head of `queue`.
    fn block(&mut self, queue: usize) -> Option<Step> {
        let idle = Some(self.now - self.queues.free_at).filter(|&idle| idle > 0 && self.is_hostile)?;
        let busy = Some(self.gates.blocking(self.now, self.lag, idle)).filter(|&busy| busy > 0)?;
        if !self.is_preemptable(0) {
            self.queues.free_at = self.now + busy;
            return Some(Step::until(self.now + busy));
        }
        let mut bytes = busy * u64::from(self.port.link.mbps) / 8_000;
        if !self.is_preemptable(queue) {
            bytes = bytes.min(UNCUT_BYTES);
        }
        self.queues.fragment = Some(Fragment { frame: None, queue: 0, bytes, since: Some(self.now) });
        Some(Step::until(self.now))
    }

    fn send(&mut self, queue: usize) -> Step {
        let Some(frame) = self.queues.pop(queue, self.port.link.mbps) else { return Step::default() };
        if self.is_preemptable(queue) {
            let bytes = frame.length * u64::from(self.port.link.mbps) / 8_000;
            self.queues.fragment = Some(Fragment { frame: Some(frame), queue, bytes, since: Some(self.now) });
            return Step::until(self.now);
        }
        let end = self.now + frame.length;
        self.queues.ends_at(queue, end);
        self.queues.free_at = end;
        Step { sent: Some((frame, self.now)), looks_again_at: Some(end) }
    }
}
