//! Per-stream filtering and policing (802.1Qci).

use serde::{Deserialize, Serialize};
use takt_model::{Excess, Nanos};

/// What a stream's frames must keep to where they enter a device. Others are dropped or demoted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Filter {
    /// The priority of the stream's frames, from 0 to 7.
    pub priority: u8,
    /// The largest frame, without [`Self::OVERHEAD_BYTES`].
    pub max_sdu_bytes: u32,
    /// `None` if the rate is not policed here.
    pub meter: Option<Meter>,
    /// `None` if frames may arrive at any time.
    pub gate: Option<StreamGate>,
    /// What the talker's station does with the flow's other frames. A bridge always drops them; there,
    /// `Demote` says that the station stops the stream at a commit, and that its last frames are to be let through.
    #[serde(default, skip_serializing_if = "Excess::is_drop")]
    pub excess: Excess,
}

impl Filter {
    /// The addresses, the VLAN tag, the EtherType and the checksum.
    pub const OVERHEAD_BYTES: u32 = 22;

    /// A filter that drops what exceeds it.
    pub fn new(priority: u8, max_sdu_bytes: u32, meter: Option<Meter>, gate: Option<StreamGate>) -> Self {
        Self { priority, max_sdu_bytes, meter, gate, excess: Excess::Drop }
    }
}

/// A token bucket that counts whole frames, from destination address to checksum.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Meter {
    /// The rate at which the bucket fills.
    pub bits_per_second: u64,
    /// What the bucket holds when it is full.
    pub burst_bytes: u32,
}

impl Meter {
    /// Devices take a rate from 8 bit/s and a burst from 1 byte.
    pub fn new(bits_per_second: u64, burst_bytes: u32) -> Self {
        Self { bits_per_second, burst_bytes }
    }
}

/// Opens at `base_ns` and then once in each cycle. It is closed for some of the cycle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StreamGate {
    /// One of its openings, in the [network's time](crate::network_time).
    pub base_ns: Nanos,
    /// From one opening to the next.
    pub cycle_ns: u32,
    /// How long it stays open: at least 1, and less than the cycle.
    pub open_ns: u32,
    /// The SDU bytes that one opening lets in.
    pub max_octets: u32,
}

impl StreamGate {
    /// Takes the fields in their order, and does not check them.
    pub fn new(base_ns: Nanos, cycle_ns: u32, open_ns: u32, max_octets: u32) -> Self {
        Self { base_ns, cycle_ns, open_ns, max_octets }
    }
}
