use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Nanos, PortName, whole};

/// An 802.1CB recovery function: a place where copies of a frame meet, and the first goes on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Recovery {
    /// The bridge or the listener that eliminates the copies.
    pub node: String,
    /// The egress port; absent at a listener.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub port: Option<PortName>,
    /// The most that two copies of a frame arrive apart.
    pub delay_difference_ns: Nanos,
    /// The sequence numbers that the vector algorithm must remember.
    #[serde(deserialize_with = "whole::number")]
    pub history_length: u32,
    /// After this long without a frame, no copy is under way and the function may reset.
    pub reset_ns: Nanos,
}

impl Recovery {
    /// `port` is `None` for a function in a listener.
    pub fn new(
        node: String,
        port: Option<PortName>,
        delay_difference_ns: Nanos,
        history_length: u32,
        reset_ns: Nanos,
    ) -> Self {
        Self { node, port, delay_difference_ns, history_length, reset_ns }
    }
}

/// A link whose failure cuts a listener off from every member.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct WeakLink {
    /// The port at one end.
    pub a: PortName,
    /// The port at the other end.
    pub b: PortName,
}

impl WeakLink {
    /// The link between these two ports.
    pub fn new(a: PortName, b: PortName) -> Self {
        Self { a, b }
    }
}
