//! A stream's datagrams as whole frames, with their VLAN tag and their address.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsRawFd, OwnedFd};

use etherparse::{EtherType, PacketBuilder, SingleVlanHeader, VlanHeader};
use rustix::net::{AddressFamily, SocketFlags, SocketType};

use crate::Schedule;
use crate::endpoint::Error;

const TIME_TO_LIVE: u8 = 64;

pub(super) struct Tagger {
    pub(super) socket: OwnedFd,
    source: SocketAddr,
    source_mac: [u8; 6],
    pub(super) frame: Vec<u8>,
}

impl Tagger {
    pub(super) fn open(source: SocketAddr) -> Result<Self, Error> {
        let link = super::link_of(source.ip()).and_then(|link| Some((link, link.addr()?)));
        let no_link = || Error::invalid("tag_frames", format!("no Ethernet interface has {}", source.ip()));
        let (link, source_mac) = link.ok_or_else(no_link)?;
        // With no protocol, it receives nothing.
        let socket =
            rustix::net::socket_with(AddressFamily::PACKET, SocketType::RAW, SocketFlags::CLOEXEC, None)
                .map_err(Error::io("open the packet socket of tag_frames, which needs CAP_NET_RAW"))?;
        nix::sys::socket::bind(socket.as_raw_fd(), &link).map_err(Error::io("bind the packet socket"))?;
        Ok(Self { socket, source, source_mac, frame: Vec::with_capacity(1_522) })
    }

    /// Leaves it in `frame`.
    pub(super) fn build(&mut self, datagram: &[u8], schedule: &Schedule) -> Option<()> {
        let tag = SingleVlanHeader {
            pcp: schedule.priority.try_into().ok()?,
            drop_eligible_indicator: false,
            vlan_id: schedule.vid.try_into().ok()?,
            ether_type: EtherType(0),
        };
        let link = PacketBuilder::ethernet2(self.source_mac, schedule.dest_mac).vlan(VlanHeader::Single(tag));
        let packet = match (self.source.ip(), schedule.destination.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => link.ipv4(from.octets(), to.octets(), TIME_TO_LIVE),
            (IpAddr::V6(from), IpAddr::V6(to)) => link.ipv6(from.octets(), to.octets(), TIME_TO_LIVE),
            _ => return None,
        };
        self.frame.clear();
        packet.udp(self.source.port(), schedule.destination.port()).write(&mut self.frame, datagram).ok()
    }
}
