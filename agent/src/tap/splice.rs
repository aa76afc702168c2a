//! Joins a TAP device to an interface of the host, so that it carries that interface's frames.
//!
//! A packet socket would show frames as the kernel holds them: without their VLAN tag, with checksums left
//! to the hardware, and with TCP segments joined. The kernel undoes all three on the way into a TAP device.

use std::io::{self, ErrorKind};

use takt_model::InputError;

use super::{Device, SET_LINK, UP, index_of};
use crate::netlink::{Attributes, CREATE, Received, Request, Socket, words};

const GET_LINK: u16 = 18;
const NEW_QDISC: u16 = 36;
const NEW_FILTER: u16 = 44;
const DELETE_FILTER: u16 = 45;
const EXCLUSIVE: u16 = 0x200;
const PROMISCUOUS: u32 = 0x100;
const LOWER_UP: u32 = 0x1_0000;
const ETHERNET: u16 = 1;
const FAMILY_DATA: u16 = 26;
const AF_INET6: u16 = 10;
const ADDRESS_MODE: u16 = 8;
const NO_ADDRESS: u8 = 1;
const KIND: u16 = 1;
const OPTIONS: u16 = 2;
const HOOKS: u32 = 0xffff_fff1;
const INGRESS: u32 = 0xffff_fff2;
/// Our filter's preference, in the upper half, and `ETH_P_ALL` in network order.
const PREFERENCE_AND_PROTOCOL: u32 = 0xf123 << 16 | 3u16.to_be() as u32;
const SELECTOR: u16 = 5;
const ACTIONS: u16 = 7;
const TERMINAL: u8 = 1;
const MIRRED_PARAMETERS: u16 = 2;
const STOLEN: u32 = 4;
const EGRESS_REDIRECT: u32 = 1;

/// The interface gets its frames back when this is dropped.
pub(crate) struct Splice {
    index: u32,
    was_promiscuous: bool,
    socket: Socket,
}

impl Splice {
    pub(crate) fn new(interface: &str) -> Result<(Self, Device), InputError> {
        let fault = |cause: String| InputError::new(interface, cause);
        let index = index_of(interface).map_err(|_| fault("there is no such interface".to_owned()))?;
        let unreachable = |error| fault(format!("cannot ask the kernel about it: {error}"));
        let mut socket = Socket::open(None).map_err(unreachable)?;
        let (kind, flags) = kind_and_flags(&mut socket, index).map_err(unreachable)?;
        if kind != ETHERNET {
            return Err(fault("this is no Ethernet interface".to_owned()));
        }
        let name = format!("takt-{index}");
        if index_of(&name).is_ok() {
            return Err(fault(format!("it is a switch's port already, since {name} exists")));
        }
        let device = Device::create(&name)?;
        let mut splice = Self { index, was_promiscuous: flags & PROMISCUOUS != 0, socket };
        splice.join(&device).map_err(|error| {
            fault(format!(
                "cannot redirect its frames, which needs sch_ingress, cls_u32 and act_mirred: {error}"
            ))
        })?;
        Ok((splice, device))
    }

    fn join(&mut self, device: &Device) -> io::Result<()> {
        // What the host's own IPv6 sent through the device would seem to have arrived at the port.
        // A kernel without IPv6 refuses this, and sends nothing.
        let mode =
            Attributes::default().nest(AF_INET6, Attributes::default().bytes(ADDRESS_MODE, [NO_ADDRESS]));
        let _ = device.change(0, Attributes::default().nest(FAMILY_DATA, mode));
        device.bring_up()?;
        // A process that was killed has left its filter behind.
        self.remove_filter();
        self.redirect(device.index, self.index)?;
        self.redirect(self.index, device.index)?;
        self.set_flags(UP | PROMISCUOUS, UP | PROMISCUOUS)
    }

    /// Has all that arrives at `from` leave by `to`.
    fn redirect(&mut self, from: u32, to: u32) -> io::Result<()> {
        let hooks = Attributes::default().text(KIND, "clsact");
        let header = words(&[0, from, 0xffff_0000, HOOKS, 0]);
        match self.socket.send(&[Request::new(NEW_QDISC, CREATE | EXCLUSIVE, header, hooks)]) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
        let parameters = words(&[0, 0, STOLEN, 0, 0, EGRESS_REDIRECT, to]);
        let mirred = Attributes::default()
            .text(KIND, "mirred")
            .nest(OPTIONS, Attributes::default().bytes(MIRRED_PARAMETERS, parameters));
        // A selector with no keys matches every frame.
        let mut selector = [0; 16];
        selector[0] = TERMINAL;
        let options = Attributes::default()
            .bytes(SELECTOR, selector)
            .nest(ACTIONS, Attributes::default().nest(1, mirred));
        let filter = Attributes::default().text(KIND, "u32").nest(OPTIONS, options);
        self.socket.send(&[Request::new(NEW_FILTER, CREATE, filter_header(from), filter)]).map(drop)
    }

    fn remove_filter(&mut self) {
        let _ = self.socket.send(&[Request::new(
            DELETE_FILTER,
            0,
            filter_header(self.index),
            Attributes::default(),
        )]);
    }

    fn set_flags(&mut self, flags: u32, mask: u32) -> io::Result<()> {
        let header = words(&[0, self.index, flags, mask]);
        self.socket.send(&[Request::new(SET_LINK, 0, header, Attributes::default())]).map(drop)
    }

    /// An interface that has been deleted has none.
    pub(crate) fn has_carrier(&mut self) -> bool {
        kind_and_flags(&mut self.socket, self.index).is_ok_and(|(_, flags)| flags & LOWER_UP != 0)
    }
}

impl Drop for Splice {
    fn drop(&mut self) {
        self.remove_filter();
        if !self.was_promiscuous {
            let _ = self.set_flags(0, PROMISCUOUS);
        }
    }
}

fn filter_header(index: u32) -> Vec<u8> {
    words(&[0, index, 0, INGRESS, PREFERENCE_AND_PROTOCOL])
}

fn kind_and_flags(socket: &mut Socket, index: u32) -> io::Result<(u16, u32)> {
    let replies =
        socket.send(&[Request::new(GET_LINK, 0, words(&[0, index, 0, 0]), Attributes::default())])?;
    let header = Received(replies.first().map_or(&[], Vec::as_slice));
    header.after(2).u16().zip(header.after(8).u32()).ok_or(ErrorKind::InvalidData.into())
}
