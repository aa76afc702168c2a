//! What a sample becomes on the wire. For DDS the sizes are those of Fast DDS, which adds more than Cyclone.

use crate::flows::{Flow, Needs, Protocol};

const MTU: u32 = 1500;
/// Header, VLAN tag and checksum.
const ETHERNET: u32 = 22;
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
const TP_HEADER: u32 = 4;
const TP_SEGMENT: u32 = 1392;

pub(crate) const FRAGMENT_WARNING: &str = "a sample takes several frames, and IP fragments carry no ports \
    for the edge to identify; limit the writer's datagrams to one frame (in Fast DDS over IPv4, \
    maxMessageSize 1472)";

/// The frames of one period.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Burst {
    pub(super) frames: u32,
    pub(super) frame_bytes: u32,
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

    /// What the talker sends in one period.
    pub(super) fn burst(self, size: u32, flow: &Flow) -> Burst {
        match flow.protocol {
            Protocol::Dds => self.sample(size, &flow.needs),
            _ if size <= SOMEIP_PAYLOAD => Burst { frames: 1, frame_bytes: self.udp(SOMEIP_HEADER + size) },
            _ => Burst {
                frames: size.div_ceil(TP_SEGMENT),
                frame_bytes: self.udp(SOMEIP_HEADER + TP_HEADER + TP_SEGMENT),
            },
        }
    }

    /// One sample, and for a reliable pair the HEARTBEAT that may travel alone in the same period.
    fn sample(self, size: u32, needs: &Needs) -> Burst {
        let burst = self.single_frame(size, needs).map_or_else(
            || {
                // RTPS fragments repeat the headers, so they take at least as many frames as IP fragments.
                let room = MTU + ETHERNET - self.frame(overhead(needs) + DATA_FRAG);
                let room = if needs.reliable { room } else { room - HEARTBEAT };
                Burst { frames: size.div_ceil(room), frame_bytes: MTU + ETHERNET }
            },
            |frame_bytes| Burst { frames: 1, frame_bytes },
        );
        Burst { frames: burst.frames + u32::from(needs.reliable), ..burst }
    }

    /// What a reliable reader sends back.
    pub(super) fn acknowledgement(self) -> Burst {
        Burst { frames: 1, frame_bytes: self.frame(INFO_DST + ACKNACK + STATISTICS) }
    }

    /// Samples may be shorter than their limit, down to an empty one from the leanest stack.
    pub(super) fn smallest_frame(self, protocol: Protocol) -> u32 {
        if protocol == Protocol::Dds { self.frame(DATA + ENCAPSULATION) } else { self.udp(SOMEIP_HEADER) }
    }

    fn single_frame(self, size: u32, needs: &Needs) -> Option<u32> {
        let bytes = self.frame(overhead(needs) + DATA + size.min(MTU).next_multiple_of(4));
        (bytes <= MTU + ETHERNET).then_some(bytes)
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

pub(crate) fn is_fragmented(flow: &Flow, is_ipv4: bool) -> bool {
    let is_too_large = |size| Framing::new(is_ipv4).single_frame(size, &flow.needs).is_none();
    flow.protocol == Protocol::Dds && flow.needs.size.is_some_and(is_too_large)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::flows::Hints;

    #[test]
    fn bursts_are_those_captured_from_fast_dds() {
        let burst = |size, reliable| {
            let burst = Framing::new(true).sample(size, &Needs::new(Hints::default(), reliable, false));
            (burst.frames, burst.frame_bytes)
        };
        assert_eq!(burst(68, false), (1, 250));
        assert_eq!(burst(68, true), (2, 282));
        assert_eq!(burst(65, true), (2, 282));
        assert_eq!(burst(1340, false), (1, 1522));
        assert_eq!(burst(1341, false), (2, 1522));
        assert_eq!(burst(13_000, false), (11, 1522));
        assert_eq!(burst(13_000, true), (12, 1522));
        assert!(burst(u32::MAX, true).0 > takt_model::limits::FRAMES);
    }
}
