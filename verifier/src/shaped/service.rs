//! What a link leaves to one queue: its time, less a frame in the way, the gates and the higher queues.
//! That is the residual service of non-preemptive strict priority (Bouillard, Boyer and Le Corronc,
//! *Deterministic Network Calculus*, chapter 8), kept exactly in straight pieces.

use std::iter::Peekable;

use super::curve::{Change, Piece, Work};
use crate::traffic::Time;

/// A stretch in which the queue is served.
#[derive(Clone, Copy)]
pub(super) struct Rise {
    /// The link's time less all other work. The stretch begins where this passes `least`.
    line: Piece,
    /// The work that is served by its beginning, and by its end.
    pub(super) least: Work,
    pub(super) most: Work,
}

impl Rise {
    /// When a frame starts that has `work` of its own queue in front of it.
    pub(super) fn start(&self, work: Work) -> Time {
        self.line.reaches(work)
    }
}

pub(super) struct Service<'a, Gaps: Iterator<Item = Change>> {
    higher: &'a [Change],
    gaps: Peekable<Gaps>,
    line: Piece,
    horizon: Time,
    /// As many as have been asked for.
    pub(super) rises: Vec<Rise>,
}

impl<'a, Gaps: Iterator<Item = Change>> Service<'a, Gaps> {
    /// `higher` is known up to `horizon`.
    pub(super) fn new(mbps: i64, blocking: Work, higher: &'a [Change], gaps: Gaps, horizon: Time) -> Self {
        let line = Piece { from: 0, value: -blocking, slope: mbps };
        Self { higher, gaps: gaps.peekable(), line, horizon, rises: Vec::new() }
    }

    /// The place in `rises` at which more than `work` has been served; `None` if that is beyond the horizon.
    pub(super) fn rise_past(&mut self, work: Work) -> Option<usize> {
        while self.served() <= work {
            self.advance()?;
        }
        let last = self.rises.len() - 1;
        Some(if self.rises[last].least <= work {
            last
        } else {
            self.rises.partition_point(|rise| rise.most <= work)
        })
    }

    pub(super) fn start(&mut self, work: Work) -> Option<Time> {
        self.rise_past(work).map(|place| self.rises[place].start(work))
    }

    fn served(&self) -> Work {
        self.rises.last().map_or(0, |rise| rise.most)
    }

    fn advance(&mut self) -> Option<()> {
        if self.line.from > self.horizon {
            return None;
        }
        let end = Change { at: self.horizon + 1, jump: 0, slope: 0 };
        let next_higher = self.higher.first().map_or(end.at, |change| change.at);
        let change = match self.gaps.next_if(|gap| gap.at < next_higher) {
            Some(gap) => gap,
            None => self.higher.split_off_first().copied().unwrap_or(end),
        };
        let most = self.line.at(change.at);
        if change.at > self.line.from && self.line.slope > 0 && most > self.served() {
            self.rises.push(Rise { line: self.line, least: self.served(), most });
        }
        self.line = self.line.after(Change { at: change.at, jump: -change.jump, slope: -change.slope });
        Some(())
    }

    /// The least that is served by `time`, as far as the rises are known.
    pub(super) fn served_by(&self, time: Time) -> Work {
        let begun = self.rises.partition_point(|rise| rise.start(rise.least) <= time);
        self.rises[..begun].last().map_or(0, |rise| rise.line.at(time).min(rise.most))
    }
}
