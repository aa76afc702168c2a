//! Early warning of a deadline miss (equations 11 to 13).

use std::time::Duration;

use super::Pace;
use crate::Guid;

/// The first few fragments say too little of the channel, so the forecast waits for this part of the deadline.
const EARLIEST_FORECAST: u32 = 3;

/// From the mildest to the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Outlook {
    /// If fragments go on being lost as they have been, the sample will be late.
    Unlikely,
    /// More fragments are missing than can still be sent.
    Hopeless,
    /// The deadline has passed, or the next sample has begun. A writer also says so if it has no confirmation.
    Missed,
}

/// Says that a sample will miss its deadline, or has. Each outlook is reported once for a sample.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// The other end: the reader in a writer's warning, and the writer in a reader's.
    pub peer: Guid,
    /// The sample's place among the writer's samples, from 1.
    pub sequence: u64,
    /// How sure the miss is.
    pub outlook: Outlook,
    /// Zero if nothing is known of the sample.
    pub missing_fragments: u32,
    /// Until the sample's deadline. Zero once that has passed.
    pub time_left: Duration,
}

/// A sample on its way, as one end sees it.
pub(super) struct Progress {
    pub(super) age: Duration,
    pub(super) arrived: u32,
    /// Those that may yet turn out to have arrived are not among them.
    pub(super) missing: u32,
    /// Fragments on their way.
    pub(super) open: u32,
}

impl Progress {
    pub(super) fn outlook(&self, pace: Pace) -> Option<Outlook> {
        let Some(left) = pace.deadline.checked_sub(self.age) else { return Some(Outlook::Missed) };
        // Equation 11.
        let slots = left.as_nanos().div_ceil(pace.shaping.as_nanos()) as f64;
        if slots < f64::from(self.missing) {
            return Some(Outlook::Hopeless);
        }
        // Equation 12 gives the error rate. The paper's equation 13 multiplies by that, and so would warn
        // on a good channel and keep silent on a bad one. What arrives goes with the success rate.
        let settled = (pace.slots_in(self.age) + 1).saturating_sub(self.open.into()).max(1);
        let success_rate = (f64::from(self.arrived) / settled as f64).min(1.0);
        let falls_short = (slots + f64::from(self.open)) * success_rate < f64::from(self.missing + self.open);
        (falls_short && self.age >= pace.deadline / EARLIEST_FORECAST).then_some(Outlook::Unlikely)
    }
}
