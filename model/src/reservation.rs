use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Nanos, PortName, Shaping, whole};

/// The windows that one stream, or the streams of one lane, hold along their routes. A lane is a set of
/// windows that streams share. A stream without windows holds a rate instead.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Reservation {
    /// The names of the streams that use the windows.
    pub streams: Vec<String>,
    /// A checksum of each stream's traffic. It tells which of them has changed since.
    #[serde(default, deserialize_with = "whole::list", skip_serializing_if = "Vec::is_empty")]
    pub checksums: Vec<u32>,
    /// How often the windows repeat.
    pub every_ns: Nanos,
    /// Present for a lane, which takes frames at any phase: the windows that one release may need.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub rounds: Option<u32>,
    /// When the gates along the routes are open for them.
    pub windows: Vec<Window>,
    /// Present for a stream without windows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shaping: Option<Shaping>,
}

impl Reservation {
    /// Without checksums.
    pub fn new(streams: Vec<String>, every_ns: Nanos, rounds: Option<u32>, windows: Vec<Window>) -> Self {
        Self { streams, checksums: Vec::new(), every_ns, rounds, windows, shaping: None }
    }
}

/// A time for which a port's gate is open for a reservation. It repeats with `every_ns`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Window {
    /// The egress port whose gate opens.
    pub port: PortName,
    /// When the gate opens, counted from the start of the period; it may lie beyond the period.
    pub start_ns: Nanos,
    /// How long the gate stays open.
    pub length_ns: Nanos,
}

impl Window {
    /// `start_ns` may lie beyond the period.
    pub fn new(port: PortName, start_ns: Nanos, length_ns: Nanos) -> Self {
        Self { port, start_ns, length_ns }
    }
}
