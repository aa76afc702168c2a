//! A device's part in time synchronisation (802.1AS), and the time itself.

use std::collections::BTreeMap;

use rustix::time::{DynamicClockId, clock_gettime_dynamic};
use serde::{Deserialize, Serialize};
use takt_model::{Nanos, PortName};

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

/// When a prepared change takes effect, from the PTP epoch. A time that has passed means now.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangeTime {
    /// Each gate list changes at the first start of its new cycle from this time on.
    pub change: Nanos,
    /// New streams are let in from this time on, when every port has its new list.
    pub admit: Nanos,
}

impl ChangeTime {
    pub fn new(change: Nanos, admit: Nanos) -> Self {
        Self { change, admit }
    }
}

/// This host's time from the PTP epoch: `CLOCK_TAI`.
pub fn network_time() -> Nanos {
    let time = clock_gettime_dynamic(DynamicClockId::Tai).ok();
    time.and_then(|time| std::time::Duration::try_from(time).ok()).unwrap_or_default().into()
}
