//! What a sample becomes on the wire. For DDS the sizes are those of Fast DDS, which adds more than Cyclone.

use takt_model::Nanos;

use crate::flows::{Flow, Needs, Protocol};

const MTU: u32 = 1500;
/// Header, VLAN tag and checksum.
const ETHERNET: u32 = 22;
pub(super) const FULL_FRAME_BYTES: u32 = MTU + ETHERNET;
const PREAMBLE_AND_GAP: u32 = 20;
const UDP: u32 = 8;
const RTPS_HEADER: u32 = 20;
const INFO_DST: u32 = 16;
const INFO_TS: u32 = 12;
const DATA: u32 = 24;
const DATA_FRAG: u32 = 36;
const ENCAPSULATION: u32 = 4;
/// The inline QoS of a keyed topic.
const KEY_HASH: u32 = 24;
const HEARTBEAT: u32 = 32;
/// With one word of bitmap.
const ACKNACK: u32 = 32;
/// The vendor submessage that ends each datagram of a Fast DDS built with statistics.
const STATISTICS: u32 = 60;
const SOMEIP_HEADER: u32 = 16;
/// The largest payload of one message over UDP.
const SOMEIP_PAYLOAD: u32 = 1400;
const TP_SEGMENT: u32 = 1392;

pub(crate) const FRAGMENT_WARNING: &str = "a sample takes several frames, and a bridge cannot identify IP \
    fragments; run an agent at the talker, or keep its datagrams within one frame (in Fast DDS over IPv4, \
    the property fastdds.max_message_size = 1472)";

/// The frames of one sample, or of one period.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Burst {
    pub(super) frames: u32,
    pub(super) frame_bytes: u32,
}

impl Burst {
    pub(super) fn add(&mut self, other: Self, times: u32) {
        self.frames = self.frames.saturating_add(other.frames.saturating_mul(times));
        self.frame_bytes = self.frame_bytes.max(other.frame_bytes);
    }

    pub(super) fn mbps(self, every: Nanos) -> f64 {
        let frame_bits = 8.0 * f64::from(self.frame_bytes + PREAMBLE_AND_GAP);
        f64::from(self.frames) * frame_bits * 1000.0 / every.0.max(1) as f64
    }
}

/// The headers of a frame, which depend on the IP version.
#[derive(Clone, Copy)]
pub(super) struct Framing {
    ip_header: u32,
}

impl Framing {
    pub(super) fn new(is_ipv4: bool) -> Self {
        Self { ip_header: if is_ipv4 { 20 } else { 40 } }
    }

    pub(super) fn sample(self, size: u32, protocol: Protocol, needs: &Needs) -> Burst {
        match protocol {
            Protocol::Dds => self.dds_sample(size, needs),
            Protocol::Udp if size <= self.datagram_room() => Burst { frames: 1, frame_bytes: self.udp(size) },
            // An IPv6 fragment has a header of its own, and each holds a multiple of 8 bytes.
            Protocol::Udp => Burst {
                frames: size.saturating_add(UDP).div_ceil(self.datagram_room() - UDP),
                frame_bytes: FULL_FRAME_BYTES,
            },
            // vsomeip packs the events for one target into one datagram.
            _ if size <= SOMEIP_PAYLOAD => {
                Burst { frames: 1, frame_bytes: self.udp(SOMEIP_HEADER + SOMEIP_PAYLOAD) }
            }
            _ => Burst {
                frames: size.div_ceil(TP_SEGMENT),
                frame_bytes: self.udp(SOMEIP_HEADER + SOMEIP_PAYLOAD),
            },
        }
    }

    fn dds_sample(self, size: u32, needs: &Needs) -> Burst {
        if let Some(frame_bytes) = self.single_frame(size, needs) {
            return Burst { frames: 1, frame_bytes };
        }
        // RTPS fragments repeat the headers, so they take at least as many frames as IP fragments.
        let room = FULL_FRAME_BYTES - self.frame(overhead(needs) + DATA_FRAG);
        let room = if needs.reliable { room } else { room - HEARTBEAT };
        Burst { frames: size.div_ceil(room), frame_bytes: FULL_FRAME_BYTES }
    }

    /// The datagrams of one sample, if they are larger than a frame: as measured, or by the stack's default.
    pub(super) fn fragmented_datagrams(self, size: u32, flow: &Flow, needs: &Needs) -> Option<u32> {
        let datagram_bytes = needs.datagram_bytes.or(flow.habits.datagram_bytes);
        match flow.protocol {
            Protocol::Udp => (datagram_bytes.unwrap_or(size) > self.datagram_room()).then_some(1),
            Protocol::Dds if self.single_frame(size, needs).is_none() => {
                let bytes = datagram_bytes.filter(|&bytes| bytes > self.datagram_room())?;
                Some(size.div_ceil(bytes - RTPS_HEADER - overhead(needs) - DATA_FRAG))
            }
            _ => None,
        }
    }

    /// The full frames that so many samples take when a writer sends them in one go.
    pub(super) fn packed(self, size: u32, samples: u32) -> u32 {
        let each = size.saturating_add(INFO_DST + INFO_TS + DATA + KEY_HASH);
        each.saturating_mul(samples).div_ceil(self.datagram_room() - RTPS_HEADER - HEARTBEAT - STATISTICS)
    }

    /// The frame of a reliable writer that packs two samples, each of which would take `frame_bytes` alone.
    pub(super) fn with_second_sample(self, frame_bytes: u32) -> u32 {
        frame_bytes + frame_bytes.saturating_sub(self.frame(HEARTBEAT + STATISTICS))
    }

    /// What a reliable reader sends back.
    pub(super) fn acknowledgement(self) -> Burst {
        Burst { frames: 1, frame_bytes: self.frame(INFO_DST + ACKNACK + STATISTICS) }
    }

    /// Samples may be shorter than their limit, down to an empty one from the leanest stack.
    pub(super) fn smallest_frame(self, protocol: Protocol) -> u32 {
        match protocol {
            Protocol::Dds => self.frame(DATA + ENCAPSULATION),
            Protocol::Udp => self.udp(0),
            Protocol::SomeIp | Protocol::SomeIpOverTcp => self.udp(SOMEIP_HEADER),
        }
    }

    /// The largest UDP payload of one frame.
    fn datagram_room(self) -> u32 {
        MTU - self.ip_header - UDP
    }

    fn single_frame(self, size: u32, needs: &Needs) -> Option<u32> {
        let bytes = self.frame(overhead(needs) + DATA + size.min(MTU).next_multiple_of(4));
        (bytes <= FULL_FRAME_BYTES).then_some(bytes)
    }

    fn frame(self, submessages: u32) -> u32 {
        self.udp(RTPS_HEADER + submessages)
    }

    fn udp(self, payload: u32) -> u32 {
        ETHERNET + self.ip_header + UDP + payload
    }
}

/// What goes with each DATA or DATA_FRAG.
fn overhead(needs: &Needs) -> u32 {
    let optional = |present: bool, bytes: u32| if present { bytes } else { 0 };
    INFO_DST + INFO_TS + STATISTICS + optional(needs.keyed, KEY_HASH) + optional(needs.reliable, HEARTBEAT)
}

/// Whether its datagrams are, or by its stack's default would be, IP fragments.
pub(crate) fn is_fragmented(flow: &Flow, needs: &Needs, is_ipv4: bool) -> bool {
    needs.size.is_some_and(|size| Framing::new(is_ipv4).fragmented_datagrams(size, flow, needs).is_some())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flows::Hints;

    #[test]
    fn bursts_are_those_captured_from_fast_dds() {
        let burst = |size, reliable| {
            let burst = Framing::new(true).dds_sample(size, &Needs::new(Hints::default(), reliable, false));
            (burst.frames, burst.frame_bytes)
        };
        assert_eq!(burst(68, false), (1, 250));
        assert_eq!(burst(68, true), (1, 282));
        assert_eq!(burst(65, true), (1, 282));
        assert_eq!(burst(1340, false), (1, 1522));
        assert_eq!(burst(1341, false), (2, 1522));
        assert_eq!(burst(13_000, false), (11, 1522));
        assert_eq!(burst(13_000, true), (11, 1522));
        assert!(burst(u32::MAX, true).0 > takt_model::limits::FRAMES);
    }
}
