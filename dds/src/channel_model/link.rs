//! What a run is given: the channel, and the links that share it.

use std::time::Duration;

use crate::w2rp::W2rp;

/// MAC, IP and UDP (table I).
const OVERHEAD_BYTES: usize = 64;

/// A shared medium with CSMA/CA, and no back-off after a loss.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Channel {
    /// The radio's data rate, in Mb/s; 27 by default.
    pub mbps: f64,
    /// The mean wait of equation 1. It stands still while another link of the run sends.
    pub arbitration: Duration,
    /// A reader's time from a frame to its reply.
    pub reply_delay: Duration,
}

/// Table II.
impl Default for Channel {
    fn default() -> Self {
        Self {
            mbps: 27.0,
            arbitration: Duration::from_nanos(719_100),
            reply_delay: Duration::from_micros(500),
        }
    }
}

/// How a link's writer sends its samples.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Protocol {
    /// The endpoint's W2RP, with these settings.
    W2rp(W2rp),
    /// The endpoint's usual reliable protocol: a burst of fragments, a HEARTBEAT, and repairs.
    Rtps {
        /// The bytes of the sample in each fragment, from 200 to 1,388.
        fragment_bytes: u16,
        /// How often the MAC sends a lost frame again.
        mac_retries: u32,
    },
    /// It keeps the shaping time, learns of each loss at once, and has no delay.
    Ideal(W2rp),
}

/// One writer and its reader. The deadline is also the period.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// How the writer sends.
    pub protocol: Protocol,
    /// The size of each sample, from 8 bytes to 16 MiB.
    pub sample_bytes: usize,
    /// From 1 µs to one hour.
    pub deadline: Duration,
    /// The chance that a bit is wrong, in either direction: from 0 to below 1.
    pub bit_error_rate: f64,
    /// The mean length of an outage. If it is given, a full fragment is lost as often, but only in outages.
    pub burst: Option<Duration>,
}

impl Link {
    /// Table II, without errors.
    pub fn new(protocol: Protocol) -> Self {
        Self {
            protocol,
            sample_bytes: 20_000,
            deadline: Duration::from_millis(100),
            bit_error_rate: 0.0,
            burst: None,
        }
    }

    /// Sets the bit error rate so that this share of full fragments is lost (equation 2).
    #[must_use]
    pub fn losing(self, frame_error_rate: f64) -> Self {
        Self { bit_error_rate: 1.0 - (1.0 - frame_error_rate).powf(1.0 / self.frame_bits()), ..self }
    }

    pub(super) fn frame_bits(&self) -> f64 {
        // The header, INFO_TS and DATA_FRAG, and for W2RP the HEARTBEAT_FRAG.
        let datagram = match self.protocol {
            Protocol::W2rp(settings) | Protocol::Ideal(settings) => {
                usize::from(settings.fragment_bytes) + 68 + 28
            }
            Protocol::Rtps { fragment_bytes, .. } => usize::from(fragment_bytes) + 68,
        };
        bits_of(datagram)
    }

    pub(super) fn frame_error_rate(&self) -> f64 {
        error_rate(self.bit_error_rate, self.frame_bits())
    }
}

pub(super) fn bits_of(datagram_bytes: usize) -> f64 {
    8.0 * (datagram_bytes + OVERHEAD_BYTES) as f64
}

/// Equation 2.
pub(super) fn error_rate(bit_error_rate: f64, bits: f64) -> f64 {
    1.0 - (1.0 - bit_error_rate).powf(bits)
}
