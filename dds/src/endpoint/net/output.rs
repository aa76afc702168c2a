//! A writer's sockets.

use std::io::IoSlice;
use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use rustix::net::{RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags, TxTimeFlags, sockopt};
use rustix::time::ClockId;
use socket2::SockRef;

use super::tagging::Tagger;
use crate::endpoint::Error;
use crate::endpoint::clock::Now;
use crate::endpoint::sending::{Frame, Launcher, Wire};

/// For room in the kernel's buffer. Then the rest of the sample is left out.
const LONGEST_WAIT: Duration = Duration::from_millis(20);
/// A higher one needs `CAP_NET_ADMIN`.
const HIGHEST_OPEN_PRIORITY: u8 = 6;

/// The kernel lets a socket give no launch times.
#[derive(Debug, thiserror::Error)]
#[error("the interface's etf qdisc needs SO_TXTIME, and that needs CAP_NET_ADMIN: {0}")]
pub(crate) struct TxTimeDenied(rustix::io::Errno);

pub(crate) struct Output {
    udp: UdpSocket,
    tagger: Option<Tagger>,
    pub(crate) launcher: Option<Launcher>,
    /// Of the UDP socket, and of the packet socket.
    priorities: [u8; 2],
}

impl Output {
    /// The edge knows a stream's frames by their source, so it is never left to the routes.
    pub(crate) fn open(address: IpAddr, tags_frames: bool) -> Result<Self, Error> {
        let udp = super::open(address, address)?;
        let source = udp.local_addr().map_err(Error::io("open a socket"))?;
        let tagger = tags_frames.then(|| Tagger::open(source)).transpose()?;
        let this = Self { udp, tagger, launcher: None, priorities: [0; 2] };
        let limit = |socket: BorrowedFd| SockRef::from(&socket).set_write_timeout(Some(LONGEST_WAIT));
        this.sockets().try_for_each(limit).map_err(Error::io("set up a socket"))?;
        Ok(this)
    }

    fn sockets(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        [self.udp.as_fd()].into_iter().chain(self.tagger.as_ref().map(|tagger| tagger.socket.as_fd()))
    }

    pub(crate) fn use_launcher(&mut self, launcher: Option<Launcher>) -> Result<(), TxTimeDenied> {
        if launcher.is_some() && self.launcher.is_none() {
            let enable = |socket| sockopt::set_txtime(socket, ClockId::Tai, TxTimeFlags::REPORT_ERRORS);
            self.sockets().try_for_each(enable).map_err(TxTimeDenied)?;
        }
        self.launcher = launcher;
        Ok(())
    }

    /// The frames that the launcher has dropped as late since the last call.
    pub(crate) fn take_late_frames(&self) -> u64 {
        let reports = |socket| {
            let next = move || {
                rustix::net::recv(socket, &mut [0; 1], RecvFlags::ERRQUEUE | RecvFlags::DONTWAIT).ok()
            };
            std::iter::from_fn(next).count() as u64
        };
        self.sockets().filter(|_| self.launcher.is_some()).map(reports).sum()
    }
}

impl Wire for Output {
    fn send(&mut self, Frame { datagram, to, schedule, release }: Frame) -> bool {
        let (socket, bytes, to, priority) = match self.tagger.as_mut().zip(schedule) {
            Some((tagger, schedule)) => match tagger.build(datagram, schedule) {
                Some(()) => (tagger.socket.as_fd(), &tagger.frame[..], None, &mut self.priorities[1]),
                None => return false,
            },
            None => (self.udp.as_fd(), datagram, Some(to), &mut self.priorities[0]),
        };
        let wanted = schedule.map_or(0, |schedule| schedule.priority);
        if std::mem::replace(priority, wanted) != wanted {
            // It only chooses the station's queue, and an agent's rule sets it again.
            let set = |priority: u8| SockRef::from(&socket).set_priority(priority.into());
            let _ = set(wanted).or_else(|_| set(wanted.min(HIGHEST_OPEN_PRIORITY)));
        }
        let launch =
            self.launcher.filter(|_| schedule.is_some()).map(
                |Launcher { delta, is_offloaded }| match release {
                    Some(release) if is_offloaded => release,
                    // Software lets a frame go `delta` before its time.
                    Some(release) => release + delta,
                    None => Now::read().ptp + delta,
                },
            );
        send(socket, bytes, to, launch)
    }
}

fn send(socket: BorrowedFd, bytes: &[u8], to: Option<SocketAddr>, launch: Option<u64>) -> bool {
    let flags = SendFlags::empty();
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(TxTime(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    launch.inspect(|&time| _ = control.push(SendAncillaryMessage::TxTime(time)));
    let parts = [IoSlice::new(bytes)];
    let sent = rustix::io::retry_on_intr(|| match to {
        Some(to) if launch.is_none() => rustix::net::sendto(socket, bytes, flags, &to),
        Some(to) => rustix::net::sendmsg_addr(socket, &to, &parts, &mut control, flags),
        None => rustix::net::sendmsg(socket, &parts, &mut control, flags),
    });
    sent.is_ok()
}
