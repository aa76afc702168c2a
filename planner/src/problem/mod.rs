//! The network and the requests, in the numbers and indices that scheduling needs.

mod demand;
mod limits;
mod time;
mod topology;

pub(crate) use demand::{Bounds, Demand, Queues, StreamId};
pub(crate) use time::{MILLISECOND, Time, ceil_div, gcd, lcm, nanos, overlap, round_up};
pub(crate) use topology::{NodeId, Port, PortId, Topology, link_of, opposite};
