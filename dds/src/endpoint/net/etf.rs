//! Asks the kernel whether an interface honours `SO_TXTIME`. Without an `etf` qdisc it ignores the time,
//! and a frame would leave early.
//!
//! `netlink-packet-route` does not know `etf`, and would make every program with an endpoint much larger.

use netlink_packet_core::{
    NLA_HEADER_SIZE, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_ALIGNTO, NetlinkBuffer, NlasIterator, parse_u32,
};
use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType};

use crate::endpoint::sending::Launcher;

const NEW_QDISC: u16 = 36;
const GET_QDISC: u16 = 38;
const NLMSGHDR_BYTES: usize = 16;
const TCMSG_BYTES: usize = 20;
/// Where a `tcmsg` has the index of its interface.
const INTERFACE: usize = 4;
const KIND: u16 = 1;
const OPTIONS: u16 = 2;
const PARAMETERS: u16 = 1;
const CLOCK_TAI: u32 = 11;
const DEADLINE_MODE: u32 = 1;
const OFFLOAD: u32 = 2;

pub(crate) fn launcher_of(interface: usize) -> Option<Launcher> {
    let socket =
        rustix::net::socket_with(AddressFamily::NETLINK, SocketType::RAW, SocketFlags::CLOEXEC, None).ok()?;
    let mut request = NetlinkBuffer::new([0; NLMSGHDR_BYTES + TCMSG_BYTES]);
    request.set_length((NLMSGHDR_BYTES + TCMSG_BYTES) as u32);
    request.set_message_type(GET_QDISC);
    request.set_flags(NLM_F_REQUEST | NLM_F_DUMP);
    rustix::net::send(&socket, &request.into_inner(), SendFlags::empty()).ok()?;
    let mut buffer = vec![0; 1 << 15];
    loop {
        let (length, _) = rustix::net::recv(&socket, &mut buffer[..], RecvFlags::DONTWAIT).ok()?;
        let mut rest = &buffer[..length];
        while !rest.is_empty() {
            // The dump ends with a message of another type.
            let message =
                NetlinkBuffer::new_checked(rest).ok().filter(|found| found.message_type() == NEW_QDISC)?;
            let (tcmsg, attributes) = message.payload().split_at_checked(TCMSG_BYTES)?;
            if field(tcmsg, INTERFACE) == Some(interface as u32)
                && let Some(launcher) = launcher(attributes)
            {
                return Some(launcher);
            }
            let length = (message.length() as usize).next_multiple_of(NLMSG_ALIGNTO.into());
            rest = rest.get(length..).unwrap_or_default();
        }
    }
}

fn launcher(attributes: &[u8]) -> Option<Launcher> {
    attribute(attributes, KIND).filter(|&kind| kind == b"etf\0")?;
    let parameters = attribute(attribute(attributes, OPTIONS)?, PARAMETERS)?;
    let delta = field(parameters, 0)?;
    let clock = field(parameters, 4)?;
    let flags = field(parameters, 8)?;
    (clock == CLOCK_TAI && flags & DEADLINE_MODE == 0)
        .then_some(Launcher { delta: delta.into(), is_offloaded: flags & OFFLOAD != 0 })
}

fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let found = NlasIterator::new(attributes).map_while(Result::ok).find(|found| found.kind() == kind)?;
    let value = NLA_HEADER_SIZE..found.length().into();
    found.into_inner().get(value)
}

/// The 32-bit field at `offset` in a C struct.
fn field(bytes: &[u8], offset: usize) -> Option<u32> {
    parse_u32(bytes.get(offset..offset + 4)?).ok()
}
