//! Joins a TAP device to an interface of the host, so that it carries that interface's frames.
//!
//! A packet socket would show frames as the kernel holds them: without their VLAN tag, with checksums left
//! to the hardware, and with TCP segments joined. The kernel undoes all three on the way into a TAP device.

use std::io::{self, ErrorKind};

use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use netlink_packet_route::RouteNetlinkMessage::{DelTrafficFilter, GetLink, NewTrafficFilter};
use netlink_packet_route::link::{
    AfSpecInet6, AfSpecUnspec, In6AddrGenMode, LinkAttribute, LinkFlags, LinkHeader, LinkLayerType,
};
use netlink_packet_route::tc::{
    TcActionMirror, TcAttribute, TcFilterU32, TcFilterU32Option, TcMessage, TcOption, TcU32Selector,
    TcU32SelectorFlags,
};
use takt_model::InputError;

use super::{Device, index_of};
use crate::netlink::{Request, Socket, raw, route};

/// Our filter's preference, in the upper half, and `ETH_P_ALL` in network order.
const PREFERENCE_AND_PROTOCOL: u32 = 0xf123 << 16 | 3u16.to_be() as u32;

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
        let link = header_of(&mut socket, index).map_err(unreachable)?;
        if link.link_layer_type != LinkLayerType::Ether {
            return Err(fault("this is no Ethernet interface".to_owned()));
        }
        let name = format!("takt-{index}");
        if index_of(&name).is_ok() {
            return Err(fault(format!("it is a switch's port already, since {name} exists")));
        }
        let device = Device::create(&name)?;
        let mut splice = Self { index, was_promiscuous: link.flags.contains(LinkFlags::Promisc), socket };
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
        let mode = AfSpecUnspec::Inet6(vec![AfSpecInet6::AddrGenMode(In6AddrGenMode::None)]);
        let families = LinkAttribute::AfSpecUnspec(vec![AfSpecUnspec::Other(raw::nested(mode))]);
        let _ = device.set(LinkAttribute::Other(raw::nested(families)));
        device.bring_up()?;
        // A process that was killed has left its filter behind.
        self.remove_filter();
        self.redirect(device.index, self.index)?;
        self.redirect(self.index, device.index)?;
        let flags = LinkFlags::Up | LinkFlags::Promisc;
        self.set_flags(flags, flags)
    }

    /// Has all that arrives at `from` leave by `to`.
    fn redirect(&mut self, from: u32, to: u32) -> io::Result<()> {
        match self.socket.send(&[route::add_clsact(from, NLM_F_CREATE | NLM_F_EXCL)]) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
        // A selector with no keys matches every frame.
        let mut selector = TcU32Selector::default();
        selector.flags = TcU32SelectorFlags::Terminal;
        let mirred = route::action(1, TcActionMirror::KIND, route::redirect(to));
        let options = vec![
            TcOption::U32(TcFilterU32Option::Selector(selector)),
            TcOption::Other(raw::nested(TcFilterU32Option::Action(vec![mirred]))),
        ];
        let filter = our_filter(from, route::kind_with(TcFilterU32::KIND, options));
        self.socket.send(&[Request::new(NewTrafficFilter(filter), NLM_F_CREATE)]).map(drop)
    }

    fn remove_filter(&mut self) {
        let _ = self.socket.send(&[Request::new(DelTrafficFilter(our_filter(self.index, Vec::new())), 0)]);
    }

    fn set_flags(&mut self, flags: LinkFlags, mask: LinkFlags) -> io::Result<()> {
        self.socket.send(&[route::set_flags(self.index, flags, mask)]).map(drop)
    }

    /// An interface that has been deleted has none.
    pub(crate) fn has_carrier(&mut self) -> bool {
        header_of(&mut self.socket, self.index).is_ok_and(|link| link.flags.contains(LinkFlags::LowerUp))
    }
}

impl Drop for Splice {
    fn drop(&mut self) {
        self.remove_filter();
        if !self.was_promiscuous {
            let _ = self.set_flags(LinkFlags::empty(), LinkFlags::Promisc);
        }
    }
}

fn our_filter(index: u32, attributes: Vec<TcAttribute>) -> TcMessage {
    route::filter(index, 0, route::INGRESS, PREFERENCE_AND_PROTOCOL, attributes)
}

fn header_of(socket: &mut Socket, index: u32) -> io::Result<LinkHeader> {
    let replies = socket.send(&[Request::new(GetLink(route::link(index, Vec::new())), 0)])?;
    replies.first().and_then(|reply| LinkHeader::parse(reply).ok()).ok_or(ErrorKind::InvalidData.into())
}
