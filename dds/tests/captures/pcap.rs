//! Reads the captures in `../shared`. The CUC's tests use this file too.

use std::net::SocketAddr;
use std::time::Duration;

/// A UDP datagram that starts like RTPS.
pub(crate) struct Datagram {
    /// Since the first one.
    pub(crate) time: Duration,
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) bytes: Vec<u8>,
}

/// For a little-endian pcap file of Ethernet and IPv4. `None`, with a notice, if there are no captures.
pub(crate) fn read(name: &str) -> Option<Vec<Datagram>> {
    let capture = std::fs::read(takt_reference::shared(&format!("captures/{name}.pcap"))?).unwrap();
    let (mut rest, mut datagrams, mut first) = (&capture[24..], Vec::new(), None);
    while let Some((header, after)) = rest.split_first_chunk::<16>() {
        let [seconds, micros, length] = [0, 1, 2].map(|i| u32::from_le_bytes(header.as_chunks().0[i]));
        let frame;
        (frame, rest) = after.split_at(length as usize);
        let Some(payload) = frame.get(42..).filter(|payload| payload.starts_with(b"RTPS")) else { continue };
        let address = |ip: usize, port: usize| {
            let ip: [u8; 4] = *frame[ip..].first_chunk().unwrap();
            SocketAddr::from((ip, u16::from_be_bytes([frame[port], frame[port + 1]])))
        };
        let stamp = Duration::new(seconds.into(), micros * 1000);
        let time = stamp.saturating_sub(*first.get_or_insert(stamp));
        datagrams.push(Datagram {
            time,
            from: address(26, 34),
            to: address(30, 36),
            bytes: payload.to_vec(),
        });
    }
    Some(datagrams)
}
