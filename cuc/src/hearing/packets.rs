//! From frames to UDP datagrams.

use std::borrow::Cow;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use etherparse::defrag::IpDefragPool;
use etherparse::{
    EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket, NetSlice, SlicedPacket, TransportSlice, UdpSlice,
};
use pcap_parser::Linktype;

use super::DiscoveryProtocol;
use crate::fault::Fault;
use crate::measure::Measurements;

/// A datagram's fragments must follow each other within this time, and within so many other fragments.
const FRAGMENT_TIME: Duration = Duration::from_secs(30);
const FRAGMENT_WINDOW: u64 = 256;
const R_TAG: u16 = 0xf1c1;
const UDP_HEADER_BYTES: usize = 8;

pub(crate) struct Datagram<'a> {
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) payload: Cow<'a, [u8]>,
}

impl Datagram<'_> {
    pub(crate) fn measure(&self, measurements: &mut Measurements, time: Duration) -> Result<(), Fault> {
        let ends = [self.from, self.to];
        match DiscoveryProtocol::of(&self.payload) {
            Some(DiscoveryProtocol::Rtps) => measurements.add_rtps(ends, &self.payload, time),
            Some(DiscoveryProtocol::SomeIpSd) => Ok(()),
            None => measurements.add_other(ends, &self.payload, time),
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct UnknownLink(pub(crate) i32);

#[derive(Default)]
pub(crate) struct Packets {
    /// With the time and the number of each datagram's latest fragment.
    fragments: IpDefragPool<(Instant, u64)>,
    fragment_count: u64,
}

impl Packets {
    /// `None` for other traffic, for a damaged frame, and for a fragment that completes nothing.
    pub(crate) fn handle<'a>(
        &mut self,
        link: Linktype,
        frame: &'a [u8],
        now: Instant,
    ) -> Result<Option<Datagram<'a>>, UnknownLink> {
        let packet = unwrap_link(link, frame)?.and_then(|ip| SlicedPacket::from_ip(ip).ok());
        Ok(packet.and_then(|packet| self.datagram(&packet, now)))
    }

    fn datagram<'a>(&mut self, packet: &SlicedPacket<'a>, now: Instant) -> Option<Datagram<'a>> {
        let (from, to): (IpAddr, IpAddr) = match packet.net.as_ref()? {
            NetSlice::Ipv4(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
            NetSlice::Ipv6(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
            NetSlice::Arp(_) => return None,
        };
        let datagram = |udp: &UdpSlice, payload| Datagram {
            from: (from, udp.source_port()).into(),
            to: (to, udp.destination_port()).into(),
            payload,
        };
        if let Some(TransportSlice::Udp(udp)) = &packet.transport {
            return Some(datagram(udp, Cow::Borrowed(udp.payload())));
        }
        packet.ip_payload().filter(|payload| payload.fragmented && payload.ip_number == IpNumber::UDP)?;
        self.fragment_count += 1;
        let count = self.fragment_count;
        self.fragments.retain(|&(time, number)| {
            now.duration_since(time) < FRAGMENT_TIME && count - number < FRAGMENT_WINDOW
        });
        let whole = self.fragments.process_sliced_packet(packet, (now, count), ()).ok()??;
        let udp = UdpSlice::from_slice(&whole.payload).ok()?;
        Some(datagram(&udp, Cow::Owned(udp.payload().to_vec())))
    }
}

/// Of a frame that the snap length has cut: the two ends of its datagram, and the length of the payload.
pub(crate) fn outline(link: Linktype, start: &[u8]) -> Option<([SocketAddr; 2], u32)> {
    let packet = LaxSlicedPacket::from_ip(unwrap_link(link, start).ok()??).ok()?;
    let Some(TransportSlice::Udp(udp)) = &packet.transport else { return None };
    let (from, to): (IpAddr, IpAddr) = match packet.net.as_ref()? {
        LaxNetSlice::Ipv4(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        LaxNetSlice::Ipv6(ip) => (ip.header().source_addr().into(), ip.header().destination_addr().into()),
        LaxNetSlice::Arp(_) => return None,
    };
    let ends = [(from, udp.source_port()).into(), (to, udp.destination_port()).into()];
    Some((ends, u32::from(udp.length()).checked_sub(UDP_HEADER_BYTES as u32)?))
}

/// Of a frame that the snap length has cut: whether its start leaves open that it was discovery.
pub(crate) fn may_be_discovery(link: Linktype, start: &[u8]) -> bool {
    /// A link's header and its tags are shorter, so a longer frame without IP is of another protocol.
    const LINK_BYTES: usize = 40;
    let Ok(Some(ip)) = unwrap_link(link, start) else { return start.len() < LINK_BYTES };
    let Ok(packet) = LaxSlicedPacket::from_ip(ip) else { return true };
    let udp = packet.ip_payload().filter(|payload| payload.ip_number == IpNumber::UDP);
    udp.is_some_and(|udp| match udp.payload.get(UDP_HEADER_BYTES..) {
        Some(payload @ [_, _, _, _, ..]) if !udp.fragmented => DiscoveryProtocol::of(payload).is_some(),
        _ => true,
    })
}

/// The IP packet in a frame.
fn unwrap_link(link: Linktype, frame: &[u8]) -> Result<Option<&[u8]>, UnknownLink> {
    let typed = |type_at: usize, payload_at: usize| untag(u16_at(frame, type_at)?, frame.get(payload_at..)?);
    // The upper bits say whether frames end in a checksum.
    Ok(match link.0 & 0xffff {
        1 => typed(12, 14),
        // Linux cooked, versions 1 and 2.
        113 => typed(14, 16),
        276 => typed(0, 20),
        // Raw IP, under each of its numbers.
        12 | 14 | 101 | 228 | 229 => Some(frame),
        // BSD loopback.
        0 | 108 => frame.get(4..),
        // PPI names the link type of what follows it.
        192 => {
            let Some(&[_, _, low, high, a, b, c, d]) = frame.first_chunk() else { return Ok(None) };
            let inner = frame.get(usize::from(u16::from_le_bytes([low, high]))..).unwrap_or_default();
            match i32::from_le_bytes([a, b, c, d]) {
                link if link & 0xffff == 192 => None,
                link => unwrap_link(Linktype(link), inner)?,
            }
        }
        other => return Err(UnknownLink(other)),
    })
}

/// Passes over VLAN tags and the R-TAG of a redundant stream.
fn untag(mut kind: u16, mut rest: &[u8]) -> Option<&[u8]> {
    loop {
        let tag_bytes = match EtherType(kind) {
            EtherType::IPV4 | EtherType::IPV6 => return Some(rest),
            EtherType::VLAN_TAGGED_FRAME
            | EtherType::PROVIDER_BRIDGING
            | EtherType::VLAN_DOUBLE_TAGGED_FRAME => 4,
            EtherType(R_TAG) => 6,
            _ => return None,
        };
        (kind, rest) = (u16_at(rest, tag_bytes - 2)?, rest.get(tag_bytes..)?);
    }
}

fn u16_at(bytes: &[u8], place: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(place..)?.first_chunk()?))
}
