use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Nanos, PortName, whole};

/// Why a stream is not admitted, and what would help.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Refusal {
    /// 1: a port has no time left. 2: no route, a limit of a device, or the time limit. 3: no queue is free.
    /// 14: the frame is too large. 21: the latency, deadline or jitter cannot be met.
    #[serde(default)]
    pub code: FailureCode,
    /// True only if no plan can hold all the requested streams.
    #[serde(default)]
    pub proven: bool,
    /// The reason in words.
    pub message: String,
    /// The port that is in the way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub port: Option<PortName>,
    /// The field of the stream that cannot be met, such as `max_latency_ns`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bound: Option<String>,
    /// A small set of streams that are in the way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conflicts: Vec<String>,
    /// Other values with which the stream fits. They cost many trials, so only the first refusals of a run
    /// have them.
    #[serde(default, skip_serializing_if = "Offer::is_empty")]
    pub would_fit: Offer,
}

impl Refusal {
    /// With no port, bound, conflicts or offer.
    pub fn new(code: FailureCode, proven: bool, message: String) -> Self {
        Self {
            code,
            proven,
            message,
            port: None,
            bound: None,
            conflicts: Vec::new(),
            would_fit: Offer::default(),
        }
    }
}

/// A failure code of 802.1Qcc, table 46-15.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
pub struct FailureCode(#[serde(deserialize_with = "whole::number")] pub u8);

impl FailureCode {
    /// A port has no time left.
    pub const BANDWIDTH: Self = Self(1);
    /// There is no route, or a limit of a device or the time limit is reached.
    pub const BRIDGE_RESOURCES: Self = Self(2);
    /// No queue that the stream may use is free.
    pub const TRAFFIC_CLASS_BANDWIDTH: Self = Self(3);
    /// Another talker has the stream's ID. Takt's planner never gives this code.
    pub const STREAM_ID_IN_USE: Self = Self(4);
    /// The frame is too large for a link.
    pub const FRAME_TOO_LARGE: Self = Self(14);
    /// The latency, the deadline or the jitter cannot be met.
    pub const LATENCY_EXCEEDED: Self = Self(21);
}

/// Other values for a refused stream's fields. With any one of them, it fits beside the others.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Offer {
    /// A latency bound that can be met.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_latency_ns: Option<Nanos>,
    /// A deadline that can be met.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deadline_ns: Option<Nanos>,
    /// A jitter bound that can be met.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_jitter_ns: Option<Nanos>,
    /// A period with which it fits.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period_ns: Option<Nanos>,
    /// A frame size with which it fits.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub frame_bytes: Option<u32>,
    /// A number of frames in each release with which it fits.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub frames: Option<u32>,
    /// A priority with which it fits.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub priority: Option<u8>,
    /// A number of member trees with which it fits.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub redundancy: Option<u8>,
    /// A lower rate, for a stream that asks for bandwidth alone.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub rate_bps: Option<u64>,
}

impl Offer {
    /// Whether it offers no value at all.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}
