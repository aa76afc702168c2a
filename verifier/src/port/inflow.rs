//! Frames that come in by one link, and cannot come faster than the port sends.
//!
//! Bounds on single arrivals would allow a whole load to join the queue at its last moment. A link brings its
//! frames one after another, so all but the last have had time to leave by then.

use super::gate::Gate;
use crate::traffic::{Feed, Passage, Time, Unbounded, User, Work};

/// The link by which some frames have all come.
#[derive(Clone, Copy)]
pub(super) struct Inflow {
    feed: Feed,
    /// When the last of them joins the queue, if the bridge takes as long for it as it can.
    until: Time,
}

impl Inflow {
    /// For the repetition of a passage that is `shift` later. `None` if its frames can outrun the port.
    pub(super) fn of(user: &User, passage: &Passage, shift: Time) -> Option<Self> {
        user.feed.map(|feed| Self { feed, until: passage.ready.clock.hi + feed.overhang + shift })
    }

    /// For two groups of frames together.
    pub(super) fn join(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        let (first, second) = first.zip(second)?;
        let until = first.until.max(second.until);
        (first.feed.ingress == second.feed.ingress).then_some(Self { until, ..first })
    }
}

/// As [`Gate::finish`], for `work` of one queue whose first frame joins it by `now`.
///
/// What joins from a time t on has crossed the link between t and `until`, but for one frame that had begun
/// before. It is therefore no more than what is left at t if all of `work` is there at `whole_at`.
pub(super) fn finish(gate: &Gate, now: Time, work: Work, inflow: Option<Inflow>) -> Result<Time, Unbounded> {
    let paced = inflow.and_then(|Inflow { feed, until }| {
        let whole_at =
            until + work.longest + work.frames.checked_mul(feed.growth)?.min(work.time) - work.time;
        (whole_at < now).then(|| gate.finish_in_one_window(whole_at, work))?
    });
    paced.map_or_else(|| gate.finish(now, work, false), Ok)
}
