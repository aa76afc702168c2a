use std::net::IpAddr;

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use crate::{Channel, Gptp, MacAddress, Nanos, PortName, case, whole};

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Network {
    /// The most that any two clocks differ.
    #[serde(default, skip_serializing_if = "Nanos::is_zero")]
    pub sync_error_ns: Nanos,
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    /// If absent, the devices' clocks are left as they are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gptp: Option<Gptp>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<Channel>,
}

impl Network {
    pub fn node(&self, name: &str) -> Option<&Node> {
        self.nodes.iter().find(|node| node.name == name)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Node {
    pub name: String,
    pub kind: NodeKind,
    #[serde(default, skip_serializing_if = "Profile::is_generic")]
    pub profile: Profile,
    /// The longest time from reception to the egress queue.
    #[serde(default, skip_serializing_if = "Nanos::is_zero")]
    pub processing_ns: Nanos,
    /// The shortest such time; the longest if absent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub processing_min_ns: Option<Nanos>,
    /// How much later than its gate allows the node may start a frame, as software does.
    #[serde(default, skip_serializing_if = "Nanos::is_zero")]
    pub send_delay_ns: Nanos,
    /// Processing starts after this many bytes, unless the egress link is faster.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub cut_through_bytes: Option<u32>,
    /// The most entries in the gate list of each of its ports.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub max_gate_entries: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub ip: Option<IpAddr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mac: Option<MacAddress>,
}

impl Node {
    /// With every optional field at its default.
    pub fn new(name: String, kind: NodeKind) -> Self {
        Self {
            name,
            kind,
            profile: Profile::default(),
            processing_ns: Nanos(0),
            processing_min_ns: None,
            send_delay_ns: Nanos(0),
            cut_through_bytes: None,
            max_gate_entries: None,
            ip: None,
            mac: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum NodeKind {
    Bridge,
    /// Talks and listens, and never forwards.
    Station,
}

impl<'de> Deserialize<'de> for NodeKind {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok([Self::Bridge, Self::Station][case::keyword(deserializer, &["bridge", "station"])?])
    }
}

/// Whose limits a node's gate lists obey.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Profile {
    #[default]
    Generic,
    Sja1110,
    Linux,
}

impl<'de> Deserialize<'de> for Profile {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let place = case::keyword(deserializer, &["generic", "sja1110", "linux"])?;
        Ok([Self::Generic, Self::Sja1110, Self::Linux][place])
    }
}

impl Profile {
    fn is_generic(&self) -> bool {
        *self == Self::Generic
    }
}

/// A full-duplex link.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Link {
    pub a: PortName,
    pub b: PortName,
    #[serde(deserialize_with = "whole::number")]
    pub mbps: u32,
    #[serde(default, skip_serializing_if = "Nanos::is_zero")]
    pub propagation_ns: Nanos,
    /// The largest frame that the link carries; 2,000 bytes, an 802.3 envelope frame, if absent.
    #[serde(default, deserialize_with = "whole::optional", skip_serializing_if = "Option::is_none")]
    pub max_frame_bytes: Option<u32>,
    /// No stream is routed over it. The CNC sets this when a device reports the failure.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub down: bool,
}

impl Link {
    pub fn new(a: PortName, b: PortName, mbps: u32) -> Self {
        Self { a, b, mbps, propagation_ns: Nanos(0), max_frame_bytes: None, down: false }
    }

    pub fn frame_limit(&self) -> u32 {
        self.max_frame_bytes.unwrap_or(2_000)
    }
}
