//! Durations, locators (clause 9.3.2) and type identifiers.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use crate::Malformed;
use crate::wire::cdr::{Input, Output};

const INFINITE_SECONDS: u32 = 0x7fff_ffff;
const UDP_V4: u32 = 1;
const UDP_V6: u32 = 2;

impl Input<'_> {
    /// Infinity is `Duration::MAX`.
    pub(super) fn duration(&mut self) -> Result<Duration, Malformed> {
        let (seconds, time) = (self.clone().u32()?, self.time()?);
        match seconds {
            INFINITE_SECONDS => Ok(Duration::MAX),
            0..INFINITE_SECONDS => Ok(time),
            _ => Err(Malformed::Invalid("a negative duration")),
        }
    }

    /// `None` for other transports, such as shared memory, and for what no datagram can reach.
    pub(super) fn udp_locator(&mut self) -> Result<Option<SocketAddr>, Malformed> {
        let (kind, port, address) = (self.u32()?, self.u32()?, self.array::<16>()?);
        let [.., a, b, c, d] = address;
        let ip = match kind {
            UDP_V4 => IpAddr::from(Ipv4Addr::new(a, b, c, d)),
            UDP_V6 => IpAddr::from(address),
            _ => return Ok(None),
        };
        Ok(u16::try_from(port).ok().filter(|&port| port != 0).map(|port| SocketAddr::new(ip, port)))
    }

    /// The hashes of the minimal and the complete type in a TypeInformation in XCDR2 (XTypes 1.3, 7.6.3.2).
    pub(super) fn type_hashes(&mut self) -> [Option<[u8; 14]>; 2] {
        const EK_MINIMAL: u8 = 0xf1;
        const EK_COMPLETE: u8 = 0xf2;
        let _length = self.u32();
        let mut next_member = || {
            let (header, length) = (self.u32().ok()?, self.u32().ok()?);
            // Length code 4 puts the member's length before those of the two nested structures.
            let nested = if header >> 28 & 7 == 4 { 8 } else { 4 };
            let member = self.take(length as usize).ok()?;
            member.get(nested..)?.first_chunk::<15>().copied()
        };
        let members = [next_member(), next_member()];
        [EK_MINIMAL, EK_COMPLETE].map(|wanted| {
            members.iter().flatten().find_map(|&[kind, hash @ ..]| (kind == wanted).then_some(hash))
        })
    }
}

impl Output {
    pub(super) fn duration(&mut self, duration: Duration) {
        if duration.as_secs() < INFINITE_SECONDS.into() {
            return self.time(duration);
        }
        self.u32(INFINITE_SECONDS);
        self.u32(u32::MAX);
    }

    /// One parameter for each address.
    pub(super) fn locators(&mut self, id: u16, addresses: &[SocketAddr]) {
        for address in addresses {
            let (kind, ip) = match address.ip() {
                IpAddr::V4(ip) => (UDP_V4, ip.to_ipv6_compatible()),
                IpAddr::V6(ip) => (UDP_V6, ip),
            };
            self.parameter(id, |out| {
                out.u32(kind);
                out.u32(address.port().into());
                out.put(&ip.octets());
            });
        }
    }
}
