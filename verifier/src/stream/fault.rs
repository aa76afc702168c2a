//! What can be wrong with a stream's entry, whatever its times.

use takt_model::{Nanos, PortName, Shaper};

/// How a stream's entry in the plan differs from its request, or from the network.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ScheduleFault {
    /// This priority is not from 1 to 7, or not the requested one.
    #[error("priority {0} is not allowed")]
    Priority(u8),
    /// This VLAN is not from 1 to 4094, or not the requested one.
    #[error("VLAN {0} is not allowed")]
    Vlan(u16),
    /// This mechanism is not the requested one.
    #[error("its shaper is {0}, and another was asked for")]
    Shaper(Shaper),
    /// No bridge could tell the stream from an earlier one.
    #[error("another stream has the same VLAN and destination address")]
    SameIdentity,
    /// The offset is a whole period or more.
    #[error("the offset lies outside the period")]
    OffsetBeyondPeriod,
    /// This offset is not between the stream's earliest and its latest.
    #[error("the talker cannot release at the offset {0}")]
    OffsetNotOffered(Nanos),
    /// The listener of this name has no guarantee.
    #[error("promises nothing to {0}")]
    NoPromise(String),
    /// The guarantee of this listener is above the requested latency or jitter.
    #[error("promises {0} less than was asked")]
    WeakPromise(String),
    /// There are more guarantees than listeners.
    #[error("has more listeners than were asked for")]
    SurplusListeners,
    /// No link ends at this hop.
    #[error("hop {0} is not a linked port")]
    UnknownHop(PortName),
    /// This hop is in the route twice.
    #[error("hop {0} is listed twice")]
    RepeatedHop(PortName),
    /// The members of this hop do not suit the stream's redundancy.
    #[error("hop {0} names no member, or one that the stream does not have")]
    UnknownMember(PortName),
    /// The link at this hop has a lower `max_frame_bytes`.
    #[error("its frames are larger than the link at {0} allows")]
    FrameTooLarge(PortName),
    /// The hops of this member are no tree from the talker to the listeners.
    #[error("member {0} {1}")]
    Tree(u8, TreeFault),
    /// The first member does not follow the stream's `path`.
    #[error("member 0 leaves the pinned path")]
    LeavesPath,
    /// The hops have no order in which each comes after those that feed it.
    #[error("its members feed one another in a circle")]
    Circle,
    /// A listener, and a hop whose link is down.
    #[error("it does not reach {0}, since the link at {1} is down")]
    LinkDown(String, PortName),
    /// A hop, and a listener whose members all use its link needlessly.
    #[error("a failure of the link at {0} cuts off {1}, although there is another way")]
    NotDisjoint(PortName, String),
}

/// Why the hops of one member are no tree. Each variant has the name of the node where that shows.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TreeFault {
    /// A station would have to forward.
    #[error("passes through station {0}")]
    ThroughStation(String),
    /// Two hops lead to one node, or one leads back to the talker.
    #[error("enters {0} twice")]
    EntersTwice(String),
    /// No hops lead from the talker to a listener.
    #[error("does not reach {0}")]
    Unreached(String),
    /// A branch ends before any listener.
    #[error("goes to {0}, which leads to no listener")]
    DeadEnd(String),
}
