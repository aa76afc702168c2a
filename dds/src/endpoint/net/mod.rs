//! Sockets.

mod etf;
mod output;
mod tagging;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Instant;

use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::LinkAddr;
use rustix::event::{PollFd, Timespec};
use socket2::{Domain, SockRef, Socket, Type};

pub(super) use self::etf::launcher_of;
pub(super) use self::output::{Output, TxTimeDenied};
use super::discovery::group_of;
use super::{Error, Options};

/// A burst of fragments must fit. Linux caps it at `net.core.rmem_max` or `wmem_max`.
const BUFFER_BYTES: usize = 4 << 20;
pub(super) const LARGEST_DATAGRAM: usize = 1 << 16;

/// The address to announce.
pub(super) fn own_address(options: &Options) -> Result<IpAddr, Error> {
    if let Some(address) = options.address {
        return UdpSocket::bind((address, 0))
            .map(|_| address)
            .map_err(Error::io(format!("use the address {address}")));
    }
    let towards = |peer: SocketAddr| {
        // Connecting asks the kernel for the route, and sends nothing.
        let probe = UdpSocket::bind((any(peer.ip()), 0))?;
        probe.connect(peer)?;
        probe.local_addr().map(|own| own.ip())
    };
    if let Some(&server) = options.servers.first() {
        return towards(server).map_err(Error::io(format!("find a route to {server}")));
    }
    let is_usable = |interface: &InterfaceAddress| {
        interface.flags.contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_MULTICAST)
    };
    let first = || {
        getifaddrs().ok()?.filter(is_usable).filter_map(|interface| ip_of(&interface)).find(IpAddr::is_ipv4)
    };
    let routed = towards(group_of(options.domain)).ok().filter(|address| !address.is_unspecified());
    Ok(routed.or_else(first).unwrap_or(Ipv4Addr::LOCALHOST.into()))
}

fn any(like: IpAddr) -> IpAddr {
    if like.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

fn ip_of(interface: &InterfaceAddress) -> Option<IpAddr> {
    let address = interface.address?;
    address.as_sockaddr_in().map(|v4| v4.ip().into()).or(address.as_sockaddr_in6().map(|v6| v6.ip().into()))
}

/// Of the interface that has `address`.
pub(super) fn link_of(address: IpAddr) -> Option<LinkAddr> {
    let label = getifaddrs().ok()?.find(|interface| ip_of(interface) == Some(address))?.interface_name;
    let name = label.split(':').next()?;
    let mut same = getifaddrs().ok()?.filter(|interface| interface.interface_name == name);
    same.find_map(|interface| interface.address?.as_link_addr().copied())
}

/// A socket on a free port, and the locator to announce for it.
pub(super) fn listen(address: IpAddr) -> Result<(UdpSocket, SocketAddr), Error> {
    // Fast DDS reaches a peer on its own host at 127.0.0.1, whatever that has announced.
    let socket = open(if address.is_loopback() { address } else { any(address) }, address)?;
    let port = socket.local_addr().map_err(Error::io("open a socket"))?.port();
    Ok((socket, SocketAddr::new(address, port)))
}

/// `address` chooses the interface for multicast.
fn open(bound: IpAddr, address: IpAddr) -> Result<UdpSocket, Error> {
    let open = || {
        let socket = UdpSocket::bind((bound, 0))?;
        let options = SockRef::from(&socket);
        options.set_recv_buffer_size(BUFFER_BYTES)?;
        options.set_send_buffer_size(BUFFER_BYTES)?;
        if let IpAddr::V4(address) = address {
            options.set_multicast_if_v4(&address)?;
        }
        std::io::Result::Ok(socket)
    };
    open().map_err(Error::io(format!("open a socket at {bound}")))
}

/// Hears the domain's multicast discovery on the interface of `address`.
pub(super) fn join_group(domain: u32, address: IpAddr) -> Result<UdpSocket, Error> {
    let group = group_of(domain);
    let join = || {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        socket.set_reuse_address(true)?;
        socket.bind(&group.into())?;
        socket.set_multicast_all_v4(false)?;
        if let (IpAddr::V4(group), IpAddr::V4(address)) = (group.ip(), address) {
            socket.join_multicast_v4(&group, &address)?;
        }
        std::io::Result::Ok(socket.into())
    };
    join().map_err(Error::io(format!("join {group} at {address}")))
}

/// Returns whether one of them is ready.
pub(super) fn wait(sources: &mut [PollFd], until: Instant) -> bool {
    let timeout = Timespec::try_from(until.saturating_duration_since(Instant::now())).ok();
    rustix::event::poll(sources, timeout.as_ref()).is_ok_and(|ready| ready > 0)
}
