//! What can be wrong with shapers and their settings.

use takt_model::{PortName, Shaper};

/// A shaper that is missing, or whose setting does not suit its link or its stream.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ShaperFault {
    /// The node of this name lacks a shaper that the plan uses there.
    #[error("the shapers of {0} lack {1}")]
    Lacking(String, Shaper),
    /// The stream's shaper is `cbs`, and its queue at this port of a bridge has none.
    #[error("its queue at {0} has no credit-based shaper")]
    NoSlope(PortName),
    /// The stream's shaper is `ats`, and this bridge has no regulator for it.
    #[error("it has no regulator in {0}")]
    NoRegulator(String),
    /// The stream has a regulator in this node, which it does not leave.
    #[error("it has a regulator in {0}, which is not on its route")]
    OffRoute(String),
    /// The stream has two regulators in this node.
    #[error("it has two regulators in {0}")]
    TwoRegulators(String),
    /// A node, the rate of the stream's regulator there, and the stream's mean rate.
    #[error("its regulator in {0} has a rate_bps of {1}, and the stream needs {2}")]
    SlowRegulator(String, u64, u64),
    /// A node, the burst of the stream's regulator there, and the stream's largest frame on the wire.
    #[error("its regulator in {0} has a burst_bytes of {1}, and one frame takes {2}")]
    ShallowRegulator(String, u64, u64),
    /// A bridge whose regulator is stricter than the rate and the burst with which the stream comes to the
    /// queue before it.
    #[error("its regulator in {0} has a known delay only with a rate_bps of {1} and a burst_bytes of {2}")]
    StrictRegulator(String, u64, u64),
    /// A regulator is for a stream that has windows, or that the plan does not admit.
    #[error("it has a regulator, and is not admitted as a stream without windows")]
    StrayRegulator,
    /// A queue, its idle slope, and the link's speed in Mb/s.
    #[error("the idle_slope_bps of queue {0} is {1}, and must be from 1 to the link's {2} Mb/s")]
    Slope(usize, u64, i64),
    /// A credit-based shaper is for this queue, which is not from 1 to 7, or which has another.
    #[error("queue {0} can have no credit-based shaper, or has two")]
    SlopeQueue(u8),
    /// The port preempts frames, and its link cannot.
    #[error("its link has no preemption")]
    NoPreemption,
    /// The port is listed twice in `preemption`.
    #[error("its preemption is set twice")]
    TwoPreemptions,
}
