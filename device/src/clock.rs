//! A device's part in time synchronisation (802.1AS).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use takt_model::PortName;

/// An interval is the binary logarithm of its seconds.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Clock {
    pub domain: u8,
    /// The clock with the lowest value is the grandmaster.
    pub priority: u8,
    pub log_sync_interval: i8,
    pub log_announce_interval: i8,
    pub log_pdelay_interval: i8,
    /// At least one.
    pub ports: BTreeMap<PortName, ClockRole>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ClockRole {
    Transmitter,
    Receiver,
    Passive,
}
