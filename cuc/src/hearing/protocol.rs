//! Tells RTPS and SOME/IP-SD from other traffic.

/// A protocol that carries discovery. It is known by the first four bytes, because both may use any port.
#[derive(Clone, Copy)]
#[repr(u32)]
pub(crate) enum DiscoveryProtocol {
    Rtps = u32::from_be_bytes(*b"RTPS"),
    SomeIpSd = someip_parse::SOMEIP_SD_MESSAGE_ID,
}

impl DiscoveryProtocol {
    pub(crate) fn of(payload: &[u8]) -> Option<Self> {
        /// Connext opens ports with a datagram that only starts like RTPS.
        const PING: &[u8] = b"NDDSPING";
        let start = u32::from_be_bytes(*payload.first_chunk()?);
        let known = [Self::Rtps, Self::SomeIpSd].into_iter().find(|&protocol| protocol as u32 == start);
        known.filter(|_| payload.get(8..) != Some(PING))
    }
}
