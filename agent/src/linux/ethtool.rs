//! Asks an interface's driver for its speed and its queues.
//!
//! The `ethtool` crate has these messages, but only together with an async connection.

use std::io;

use netlink_packet_core::{DefaultNla, Emitable};
use netlink_packet_generic::constants::{CTRL_ATTR_FAMILY_ID, GENL_ID_CTRL};
use netlink_packet_generic::ctrl::nlas::GenlCtrlAttrs;
use netlink_packet_generic::ctrl::{GenlCtrl, GenlCtrlCmd};
use netlink_packet_generic::{GenlFamily, GenlHeader, GenlMessage};

use crate::netlink::{Received, Request, Socket, raw};

const VERSION: u8 = 1;
/// Commands, each with the attributes of its answer.
const LINK_MODES: u8 = 4;
const SPEED: u16 = 5;
const CHANNELS: u8 = 17;
const SENDING_CHANNELS: [u16; 2] = [7, 9];
/// The attribute with which every request begins, and those in it.
const HEADER: u16 = 1;
const INDEX: u16 = 1;
const FLAGS: u16 = 3;
const COMPACT_BIT_SETS: u32 = 1;

pub(super) struct Ethtool {
    socket: Socket,
    /// `None` if the kernel lacks ethtool's netlink interface.
    family: Option<u16>,
}

impl Ethtool {
    pub(super) fn open() -> io::Result<Self> {
        let mut socket = Socket::open(Some(rustix::net::netlink::GENERIC))?;
        let name = GenlCtrlAttrs::FamilyName(Query::family_name().to_owned());
        let lookup = GenlCtrl { cmd: GenlCtrlCmd::GetFamily, nlas: vec![name] };
        let header = GenlHeader { cmd: lookup.command(), version: VERSION };
        let replies = socket.send(&[Request::new(GenlMessage::new(header, lookup, GENL_ID_CTRL), 0)]);
        let family = replies.ok().and_then(|replies| answer_in(&replies)?.get(CTRL_ATTR_FAMILY_ID)?.u16());
        Ok(Self { socket, family })
    }

    /// `None` if the driver does not know it.
    pub(super) fn mbps(&mut self, index: u32) -> Option<u32> {
        self.sum(LINK_MODES, index, &[SPEED]).filter(|&mbps| mbps != u32::MAX)
    }

    /// The transmit queues in use. A driver may use fewer than it has made.
    pub(super) fn queues(&mut self, index: u32) -> Option<u32> {
        self.sum(CHANNELS, index, &SENDING_CHANNELS)
    }

    /// The sum of some fields of an answer, unless that is 0.
    fn sum(&mut self, command: u8, index: u32, fields: &[u16]) -> Option<u32> {
        let header = raw::nest(HEADER, &[raw::u32(INDEX, index), raw::u32(FLAGS, COMPACT_BIT_SETS)]);
        let mut message = GenlMessage::from_payload(Query { command, header });
        message.set_resolved_family_id(self.family?);
        let replies = self.socket.send(&[Request::new(message, 0)]).ok()?;
        let answer = answer_in(&replies)?;
        Some(fields.iter().filter_map(|&field| answer.get(field)?.u32()).fold(0, u32::saturating_add))
            .filter(|&sum| sum > 0)
    }
}

fn answer_in(replies: &[Vec<u8>]) -> Option<Received<'_>> {
    Received::message(replies.first()?, GenlHeader::parse).map(|(_, attributes)| attributes)
}

#[derive(Debug)]
struct Query {
    command: u8,
    header: DefaultNla,
}

impl GenlFamily for Query {
    fn family_name() -> &'static str {
        "ethtool"
    }

    fn command(&self) -> u8 {
        self.command
    }

    fn version(&self) -> u8 {
        VERSION
    }
}

impl Emitable for Query {
    fn buffer_len(&self) -> usize {
        self.header.buffer_len()
    }

    fn emit(&self, buffer: &mut [u8]) {
        self.header.emit(buffer);
    }
}
