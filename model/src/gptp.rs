use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::whole;

/// How the clocks are synchronised (802.1AS). An interval is the binary logarithm of its seconds.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Gptp {
    /// The node whose clock all others follow.
    pub grandmaster: String,
    /// The gPTP domain number, from 0 to 127; 0 if absent.
    #[serde(default, deserialize_with = "whole::number")]
    pub domain: u8,
    /// The interval of Sync messages, from -7 to 7; -3, which is eight a second, if absent.
    #[serde(default = "eight_a_second")]
    pub log_sync_interval: i8,
    /// The interval of Announce messages, from -7 to 7; 0, which is one a second, if absent.
    #[serde(default)]
    pub log_announce_interval: i8,
    /// The interval at which a link's delay is measured, from -7 to 7; 0, which is once a second, if absent.
    #[serde(default)]
    pub log_pdelay_interval: i8,
}

fn eight_a_second() -> i8 {
    -3
}

impl Gptp {
    /// The values that `domain` may have.
    pub const DOMAINS: RangeInclusive<u8> = 0..=127;
    /// The values that each of the three intervals may have.
    pub const LOG_INTERVALS: RangeInclusive<i8> = -7..=7;

    /// The queue of gPTP's frames, as in the Linux driver of the SJA1105 and the SJA1110.
    pub const QUEUE: u8 = 7;
    /// Its longest frame: an Announce whose path trace has 21 clocks.
    pub const FRAME_BYTES: u32 = 256;

    /// The most frames that one port sends in a second: Sync and Follow_Up, Announce, and the three messages
    /// of the delay measurements in both directions.
    pub fn frames_per_second(&self) -> f64 {
        let rate = |log_interval: i8| 0.5f64.powi(log_interval.into());
        2.0 * rate(self.log_sync_interval)
            + rate(self.log_announce_interval)
            + 3.0 * rate(self.log_pdelay_interval)
    }

    /// With the intervals that 802.1AS has by default.
    pub fn new(grandmaster: String) -> Self {
        Self {
            grandmaster,
            domain: 0,
            log_sync_interval: eight_a_second(),
            log_announce_interval: 0,
            log_pdelay_interval: 0,
        }
    }
}
