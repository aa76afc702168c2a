//! A device's part in time synchronisation (802.1AS).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use takt_model::PortName;

/// A device's settings for gPTP. An interval is the binary logarithm of its seconds, from -7 to 7.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Clock {
    /// The PTP domain, from 0 to 127.
    pub domain: u8,
    /// The clock with the lowest value is the grandmaster.
    pub priority: u8,
    /// Between two Sync messages.
    pub log_sync_interval: i8,
    /// Between two Announce messages.
    pub log_announce_interval: i8,
    /// Between two measurements of a link's delay.
    pub log_pdelay_interval: i8,
    /// The role of each port that takes part. There is at least one.
    pub ports: BTreeMap<PortName, ClockRole>,
}

/// What a port does with the time. The CNC sets it, in place of 802.1AS's own election.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ClockRole {
    /// It passes the time on, away from the grandmaster.
    Transmitter,
    /// The device takes its time from this port.
    Receiver,
    /// It does neither, because its link is down or would close a loop.
    Passive,
}
