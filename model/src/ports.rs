//! What devices report about their ports.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{MacAddress, PortName};

/// The state of one port, as its device reports it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct PortStatus {
    /// The port that is reported on.
    pub port: PortName,
    /// Whether it has a working link.
    pub up: bool,
    /// The link's speed in Mb/s; absent if the device does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mbps: Option<u32>,
    /// The address by which its neighbour knows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mac: Option<MacAddress>,
    /// Absent if no LLDP neighbour is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub neighbour: Option<Neighbour>,
}

impl PortStatus {
    /// With no speed, address or neighbour.
    pub fn new(port: PortName, up: bool) -> Self {
        Self { port, up, mbps: None, mac: None, neighbour: None }
    }
}

/// The far end of a link, as it announces itself by LLDP.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Neighbour {
    /// The neighbour's system name, or else its chassis id.
    pub system: String,
    /// The neighbour's own name for its port.
    pub port: String,
    /// The Ethernet address of that port, if it is announced.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mac: Option<MacAddress>,
}

impl Neighbour {
    /// Takes the names as they are announced. They need not be those of the network.
    pub fn new(system: String, port: String, mac: Option<MacAddress>) -> Self {
        Self { system, port, mac }
    }
}
