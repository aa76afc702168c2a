//! SOME/IP-SD, by default about eventgroup 5 of service 0x1234, instance 1.

use std::net::{IpAddr, SocketAddr};

pub(crate) const PORT: u16 = 30490;
pub(crate) const FOREVER: u32 = 0xff_ffff;
pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) kind: u8,
    pub(crate) instance: u16,
    pub(crate) ttl: u32,
    pub(crate) counter: u8,
    pub(crate) eventgroup: u16,
    pub(crate) endpoints: Vec<(u8, SocketAddr)>,
}

pub(crate) fn offer(ttl: u32, talker: SocketAddr) -> Entry {
    Entry { kind: 1, eventgroup: 0, ..subscribe(ttl, talker) }
}

pub(crate) fn subscribe(ttl: u32, listener: SocketAddr) -> Entry {
    Entry { kind: 6, endpoints: vec![(UDP, listener)], ..ack(ttl) }
}

pub(crate) fn ack(ttl: u32) -> Entry {
    Entry { kind: 7, instance: 1, ttl, counter: 0, eventgroup: 5, endpoints: Vec::new() }
}

pub(crate) fn message(reboot: bool, session: u16, entries: &[Entry]) -> Vec<u8> {
    message_of(None, reboot, session, entries)
}

/// With an SD endpoint option for the `sender`.
pub(crate) fn message_of(
    sender: Option<SocketAddr>,
    reboot: bool,
    session: u16,
    entries: &[Entry],
) -> Vec<u8> {
    let mut listed = Vec::new();
    let mut options = Vec::from_iter(sender.map(|sender| option(UDP, sender)));
    options.iter_mut().for_each(|option| option[2] = 0x20 | option[2] & 0x0f);
    for entry in entries {
        listed.extend([entry.kind, options.len() as u8, 0, (entry.endpoints.len() as u8) << 4, 0x12, 0x34]);
        listed.extend(entry.instance.to_be_bytes());
        listed.extend((1 << 24 | entry.ttl).to_be_bytes());
        listed.extend([0, entry.counter]);
        listed.extend(entry.eventgroup.to_be_bytes());
        options.extend(entry.endpoints.iter().map(|&(protocol, address)| option(protocol, address)));
    }
    let [high, low] = session.to_be_bytes();
    let header = vec![0, 0, high, low, 1, 1, 2, 0, if reboot { 0xc0 } else { 0x40 }, 0, 0, 0];
    let rest = [header, measured(&listed), measured(&options.concat())].concat();
    [vec![0xff, 0xff, 0x81, 0x00], measured(&rest)].concat()
}

fn option(protocol: u8, address: SocketAddr) -> Vec<u8> {
    let (kind, ip) = match address.ip() {
        IpAddr::V4(ip) => (4, ip.octets().to_vec()),
        IpAddr::V6(ip) => (6, ip.octets().to_vec()),
    };
    let kind = if address.ip().is_multicast() { kind | 0x10 } else { kind };
    [&[0, ip.len() as u8 + 5, kind, 0][..], &ip, &[0, protocol], &address.port().to_be_bytes()].concat()
}

fn measured(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}
