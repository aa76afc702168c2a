//! The network and the requests, in the numbers and indices that scheduling needs.

mod demand;
mod limits;
mod port;
mod time;
mod topology;

pub(crate) use demand::{Bounds, Demand, StreamId};
pub(crate) use limits::Limits;
pub(crate) use port::{Claim, Closing, FRAMING_BYTES, NodeId, Port, Queues, Unscheduled};
pub(crate) use time::{MILLISECOND, Time, ceil_div, gcd, lcm, nanos, overlap, round_up};
pub(crate) use topology::{PortId, Topology, link_of, opposite};
