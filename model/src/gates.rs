use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Nanos, PortName, whole};

/// A port's gate control list. It starts at `base_ns` and repeats.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct GateList {
    /// The egress port that runs the list.
    pub port: PortName,
    /// The list begins at this time from the PTP epoch, plus any multiple of the cycle.
    pub base_ns: Nanos,
    /// The time after which the list repeats. It may be shorter than the hyperperiod.
    pub cycle_ns: Nanos,
    /// The states of the gates, in order. Their durations add up to the cycle.
    pub entries: Vec<GateEntry>,
}

impl GateList {
    /// It does not check that the entries fill the cycle.
    pub fn new(port: PortName, base_ns: Nanos, cycle_ns: Nanos, entries: Vec<GateEntry>) -> Self {
        Self { port, base_ns, cycle_ns, entries }
    }
}

/// One state of a port's eight gates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct GateEntry {
    /// Bit n opens queue n. Queue 0 is best effort.
    #[serde(deserialize_with = "whole::number")]
    pub gates: u8,
    /// How long the gates stay so.
    pub duration_ns: Nanos,
}

/// What a port's gate list leaves to queue 0.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct BestEffort {
    /// The egress port whose gate list this describes.
    pub port: PortName,
    /// The time for which its gate is open.
    pub share: Share,
    /// The time in gaps in which a frame of 1,522 bytes can start.
    pub usable_share: Share,
    /// The longest time for which its gate is open, within the list.
    pub longest_gap_ns: Nanos,
}

impl BestEffort {
    /// Takes the figures as they are; the planner derives them from the gate list.
    pub fn new(port: PortName, share: Share, usable_share: Share, longest_gap_ns: Nanos) -> Self {
        Self { port, share, usable_share, longest_gap_ns }
    }
}

/// A number from 0 to 1, to six places.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(from = "f64", into = "f64")]
#[schema(value_type = f64)]
pub struct Share(u32);

impl From<f64> for Share {
    fn from(share: f64) -> Self {
        Self((share.clamp(0.0, 1.0) * 1e6).round() as u32)
    }
}

impl From<Share> for f64 {
    fn from(Share(millionths): Share) -> Self {
        Self::from(millionths) / 1e6
    }
}
