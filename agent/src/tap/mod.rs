//! TAP devices, through which frames reach the emulated switches.

mod splice;
mod station;

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};

use netlink_packet_route::RouteNetlinkMessage::SetLink;
use netlink_packet_route::link::{LinkAttribute, LinkFlags};
use rustix::net::{AddressFamily, SocketType, netdevice, socket};
use takt_model::{InputError, MacAddress};
use tun::{Configuration, Layer};

pub(crate) use self::splice::Splice;
pub use self::station::Tap;
use crate::netlink::{Request, Socket, route};

/// Each is read at every look.
pub(crate) const MOST_DEVICES: usize = 256;
const NAME_BYTES: usize = 15;

/// It goes when it is dropped, or when the process ends. Reading and writing work in whichever network
/// namespace it is; all else only in that of the process.
pub(crate) struct Device {
    pub name: String,
    index: u32,
    tap: tun::Device,
}

impl Device {
    /// It is down at first.
    pub(crate) fn create(name: &str) -> Result<Self, InputError> {
        let fault = |cause: String| InputError::new(format!("TAP device {name}"), cause);
        // The kernel would hand over a TAP device of that name that someone else has made.
        if index_of(name).is_ok() {
            return Err(fault("an interface has that name already".to_owned()));
        }
        let created = tun::create(Configuration::default().layer(Layer::L2).tun_name(name));
        let tap = created.map_err(|error| fault(explain(&error.into())))?;
        let index =
            tap.set_nonblock().and_then(|()| index_of(name)).map_err(|error| fault(error.to_string()))?;
        Ok(Self { name: name.to_owned(), index, tap })
    }

    pub(crate) fn set_address(&self, address: MacAddress) -> io::Result<()> {
        self.set(LinkAttribute::Address(address.0.into()))
    }

    pub(crate) fn bring_up(&self) -> io::Result<()> {
        Socket::open(None)?.send(&[route::set_flags(self.index, LinkFlags::Up, LinkFlags::Up)]).map(drop)
    }

    fn set(&self, attribute: LinkAttribute) -> io::Result<()> {
        let request = Request::new(SetLink(route::link(self.index, vec![attribute])), 0);
        Socket::open(None)?.send(&[request]).map(drop)
    }

    /// Up to `most` of the frames that wait. It does not wait itself.
    pub(crate) fn read(&self, most: usize, buffer: &mut [u8]) -> io::Result<Vec<Vec<u8>>> {
        let mut frames = Vec::new();
        while frames.len() < most {
            match self.tap.recv(buffer) {
                Ok(length) => frames.push(buffer[..length.min(buffer.len())].to_vec()),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(frames)
    }

    /// A frame for a device that is down is lost, as it is on a cable.
    pub(crate) fn write(&self, frame: &[u8]) {
        let _ = self.tap.send(frame);
    }
}

impl AsRawFd for Device {
    fn as_raw_fd(&self) -> RawFd {
        self.tap.as_raw_fd()
    }
}

fn index_of(name: &str) -> io::Result<u32> {
    Ok(netdevice::name_to_index(socket(AddressFamily::UNIX, SocketType::DGRAM, None)?, name)?)
}

fn explain(error: &io::Error) -> String {
    use rustix::io::Errno;
    match Errno::from_io_error(error) {
        Some(Errno::NOENT | Errno::NODEV) => {
            "/dev/net/tun is missing; load the module tun, or give the container that device".to_owned()
        }
        Some(Errno::ACCESS) => "this user may not open /dev/net/tun".to_owned(),
        Some(Errno::PERM) => {
            "making it needs CAP_NET_ADMIN; run as root, or under `unshare --map-root-user --net`".to_owned()
        }
        _ => format!("cannot make it: {error}"),
    }
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{name:?} cannot name an interface, which has 1 to {NAME_BYTES} ASCII characters and no space, /, : or %"
)]
pub(crate) struct BadName {
    name: String,
}

/// As the kernel's `dev_valid_name`, which would also take a `%` for a pattern.
pub(crate) fn check_name(name: &str) -> Result<(), BadName> {
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && !b"/:%".contains(&byte);
    if !(1..=NAME_BYTES).contains(&name.len()) || !name.bytes().all(is_allowed) || [".", ".."].contains(&name)
    {
        return Err(BadName { name: name.to_owned() });
    }
    Ok(())
}
