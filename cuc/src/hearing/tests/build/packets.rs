//! IP and Ethernet. Checksums are zero, as in a capture on a host that leaves them to its hardware.

use std::net::{IpAddr, SocketAddr};

pub(crate) fn udp(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let header = [from.port(), to.port(), payload.len() as u16 + 8, 0].map(u16::to_be_bytes);
    let datagram = [header.as_flattened(), payload].concat();
    match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let [high, low] = (datagram.len() as u16 + 20).to_be_bytes();
            [&[0x45, 0, high, low, 0, 0, 0, 0, 64, 17, 0, 0][..], &from.octets(), &to.octets(), &datagram]
                .concat()
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let [high, low] = (datagram.len() as u16).to_be_bytes();
            [&[0x60, 0, 0, 0, high, low, 17, 64][..], &from.octets(), &to.octets(), &datagram].concat()
        }
        _ => panic!("{from} cannot reach {to}"),
    }
}

/// Each with 16 bytes of the packet's payload.
pub(crate) fn fragments(packet: &[u8], id: u16) -> Vec<Vec<u8>> {
    const BYTES: usize = 16;
    let (header, payload) = packet.split_at(if is_ipv4(packet) { 20 } else { 40 });
    let fragment = |(i, part): (usize, &[u8])| {
        let (offset, more) = ((i * BYTES) as u16, u16::from((i + 1) * BYTES < payload.len()));
        let mut header = header.to_vec();
        if is_ipv4(packet) {
            let fields = [part.len() as u16 + 20, id, (more << 13) | (offset / 8)];
            header[2..8].copy_from_slice(fields.map(u16::to_be_bytes).as_flattened());
        } else {
            header[4..7].copy_from_slice(&[0, part.len() as u8 + 8, 44]);
            header.extend([17 << 8, offset | more, 0, id].map(u16::to_be_bytes).as_flattened());
        }
        [&header, part].concat()
    };
    payload.chunks(BYTES).enumerate().map(fragment).collect()
}

pub(crate) fn ether_type(packet: &[u8]) -> &'static [u8] {
    if is_ipv4(packet) { &[0x08, 0x00] } else { &[0x86, 0xdd] }
}

pub(crate) fn ethernet(tags: &[u8], packet: &[u8]) -> Vec<u8> {
    [&[2; 12], tags, ether_type(packet), packet].concat()
}

fn is_ipv4(packet: &[u8]) -> bool {
    packet[0] >> 4 == 4
}
