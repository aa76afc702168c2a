//! Asks the kernel whether an interface honours `SO_TXTIME`. Without an `etf` qdisc it ignores the time,
//! and a frame would leave early.

use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

use crate::endpoint::sending::Launcher;

const NEW_QDISC: u16 = 36;
const GET_QDISC: u16 = 38;
const REQUEST_ALL: u16 = 0x301;
/// `nlmsghdr` and `tcmsg`.
const HEAD_BYTES: usize = 16 + 20;
const KIND: u16 = 1;
const OPTIONS: u16 = 2;
const PARAMETERS: u16 = 1;
const CLOCK_TAI: u32 = 11;
const DEADLINE_MODE: u32 = 1;
const OFFLOAD: u32 = 2;

pub(crate) fn launcher_of(interface: usize) -> Option<Launcher> {
    let socket =
        rustix::net::socket_with(AddressFamily::NETLINK, SocketType::RAW, SocketFlags::CLOEXEC, None).ok()?;
    let mut request =
        [(HEAD_BYTES as u32).to_ne_bytes().as_slice(), &GET_QDISC.to_ne_bytes(), &REQUEST_ALL.to_ne_bytes()]
            .concat();
    request.resize(HEAD_BYTES, 0);
    rustix::net::send(&socket, &request, SendFlags::empty()).ok()?;
    let mut buffer = vec![0; 1 << 15];
    loop {
        let (length, _) = rustix::net::recv(&socket, &mut buffer[..], RecvFlags::DONTWAIT).ok()?;
        let mut rest = &buffer[..length];
        while !rest.is_empty() {
            let message = rest.get(..word(rest, 0)? as usize)?;
            // The dump ends with a message of another type.
            let attributes = message.get(HEAD_BYTES..).filter(|_| half(message, 4) == Some(NEW_QDISC))?;
            if let Some(launcher) =
                launcher(attributes).filter(|_| word(message, 20) == Some(interface as u32))
            {
                return Some(launcher);
            }
            rest = rest.get(message.len().next_multiple_of(4)..).unwrap_or_default();
        }
    }
}

fn launcher(attributes: &[u8]) -> Option<Launcher> {
    attribute(attributes, KIND).filter(|&kind| kind == b"etf\0")?;
    let parameters = attribute(attribute(attributes, OPTIONS)?, PARAMETERS)?;
    let delta = word(parameters, 0)?;
    let clock = word(parameters, 4)?;
    let flags = word(parameters, 8)?;
    (clock == CLOCK_TAI && flags & DEADLINE_MODE == 0)
        .then_some(Launcher { delta: delta.into(), is_offloaded: flags & OFFLOAD != 0 })
}

fn attribute(mut rest: &[u8], kind: u16) -> Option<&[u8]> {
    loop {
        let value = rest.get(4..half(rest, 0)?.into())?;
        // The top bits are flags.
        if half(rest, 2)? & 0x3fff == kind {
            return Some(value);
        }
        rest = rest.get(4 + value.len().next_multiple_of(4)..)?;
    }
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn half(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}
