//! What devices report about their ports.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{MacAddress, PortName};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct PortStatus {
    pub port: PortName,
    pub up: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mbps: Option<u32>,
    /// The address by which its neighbour knows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mac: Option<MacAddress>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub neighbour: Option<Neighbour>,
}

impl PortStatus {
    pub fn new(port: PortName, up: bool) -> Self {
        Self { port, up, mbps: None, mac: None, neighbour: None }
    }
}

/// The far end of a link, as it announces itself by LLDP.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Neighbour {
    pub system: String,
    pub port: String,
    /// Of the port.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mac: Option<MacAddress>,
}

impl Neighbour {
    pub fn new(system: String, port: String, mac: Option<MacAddress>) -> Self {
        Self { system, port, mac }
    }
}
