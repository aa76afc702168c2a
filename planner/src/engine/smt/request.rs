//! What Z3 is asked for.

use crate::problem::{Queues, Time};
use crate::routing::RoutedStream;
use crate::service::Gating;

/// One reservation for Z3 to make.
pub(super) struct Request {
    pub(super) routed_streams: Vec<RoutedStream>,
    /// Whether Z3 routes the last stream, whose given route is then only the yardstick: the
    /// route with whose length, disjointness and latency Z3's own is compared.
    pub(super) routes_last: bool,
    pub(super) gating: Gating,
    pub(super) every: Time,
    pub(super) queues: Queues,
}
