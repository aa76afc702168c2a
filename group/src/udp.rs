//! A [`Machine`] on UDP. Beacons go to a multicast group, and requests back to the access point.

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, SystemTime};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;
use rustix::event::{PollFd, PollFlags, Timespec};
use socket2::{Domain, Type};

use crate::Machine;
use crate::parameters::nanos;

/// So many datagrams are read before the timers get their turn.
const BATCH: usize = 256;

/// A station's own clock: steady, and at first the time of day.
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    origin: (Instant, u64),
    drift: f64,
}

impl Clock {
    /// `drift_ppm` makes it run fast or slow, to try the synchronization.
    pub fn new(drift_ppm: i16) -> Self {
        Self {
            origin: (Instant::now(), nanos(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())),
            drift: f64::from(drift_ppm) / 1e6,
        }
    }

    /// Its reading at `instant`, in nanoseconds. An instant before the clock was made counts as that moment.
    pub fn at(&self, instant: Instant) -> u64 {
        let elapsed = nanos(instant.saturating_duration_since(self.origin.0));
        (self.origin.1 + elapsed).saturating_add_signed((elapsed as f64 * self.drift) as i64)
    }

    /// Its reading in nanoseconds, which is the `now` that a [`Machine`] takes.
    pub fn now(&self) -> u64 {
        self.at(Instant::now())
    }

    /// The kernel stamps by the time of day, which may step, so only the stamp's age is used.
    fn of_stamp(&self, stamp: Duration) -> u64 {
        let read = || {
            let (before, day) = (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
            (before.elapsed(), before, day)
        };
        // The thread may be interrupted between two clocks.
        let (_, instant, day) = read().min(read());
        self.at(instant.checked_sub(day.saturating_sub(stamp)).unwrap_or(instant))
    }
}

/// The sockets of one station. [`Self::turn`] drives its machine with them.
pub struct Link {
    /// One in the group, and one to send from.
    sockets: [UdpSocket; 2],
    /// Where the machine's next datagram goes.
    destination: SocketAddrV4,
    is_member: bool,
    clock: Clock,
}

impl Link {
    /// `interface` is the address of the one to use.
    pub fn for_access_point(group: SocketAddrV4, interface: Ipv4Addr, clock: Clock) -> io::Result<Self> {
        let open = |address: SocketAddrV4| {
            let socket = socket2::Socket::new(Domain::IPV4, Type::DGRAM, None)?;
            socket.set_reuse_address(address.port() != 0)?;
            socket.bind(&address.into())?;
            socket.set_multicast_all_v4(false)?;
            socket.set_multicast_if_v4(&interface)?;
            socket.set_nonblocking(true)?;
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            io::Result::Ok(UdpSocket::from(socket))
        };
        let sockets = [open(group)?, open(SocketAddrV4::new(interface, 0))?];
        sockets[0].join_multicast_v4(group.ip(), &interface)?;
        Ok(Self { sockets, destination: group, is_member: false, clock })
    }

    /// As [`Self::for_access_point`], but each reply goes to the sender of the last datagram.
    pub fn for_member(group: SocketAddrV4, interface: Ipv4Addr, clock: Clock) -> io::Result<Self> {
        Ok(Self { is_member: true, ..Self::for_access_point(group, interface, clock)? })
    }

    /// Waits for a datagram, for the machine's timer, or for `longest`, and then serves the machine.
    pub fn turn(&mut self, machine: &mut impl Machine, longest: Duration) {
        let due =
            machine.poll_timeout().map(|due| Duration::from_nanos(due.saturating_sub(self.clock.now())));
        let timeout = Timespec::try_from(due.map_or(longest, |due| due.min(longest))).ok();
        let mut sources = self.sockets.each_ref().map(|socket| PollFd::new(socket, PollFlags::IN));
        // A signal only ends the wait early.
        let _ = rustix::event::poll(&mut sources, timeout.as_ref());
        let is_ready = sources.map(|source| !source.revents().is_empty());
        // All that waits is read first: a process that was held up must not take that for silence.
        for place in (0..2).filter(|&place| is_ready[place]) {
            for _ in 0..BATCH {
                let Some(from) = self.receive(place, machine) else { break };
                if self.is_member {
                    self.destination = from;
                    self.send(machine);
                }
            }
        }
        self.send(machine);
    }

    fn receive(&self, place: usize, machine: &mut impl Machine) -> Option<SocketAddrV4> {
        let (mut buffer, mut control) = ([0; 2_048], nix::cmsg_space!(TimeSpec));
        let mut parts = [IoSliceMut::new(&mut buffer)];
        let message = recvmsg::<SockaddrIn>(
            self.sockets[place].as_raw_fd(),
            &mut parts,
            Some(&mut control),
            MsgFlags::empty(),
        )
        .ok()?;
        let stamp = message.cmsgs().into_iter().flatten().find_map(|part| match part {
            ControlMessageOwned::ScmTimestampns(stamp) => Some(self.clock.of_stamp(stamp.into())),
            _ => None,
        });
        let (length, from, now) = (message.bytes, message.address?, self.clock.now());
        machine.handle(&buffer[..length], stamp.unwrap_or(now), now);
        Some(from.into())
    }

    fn send(&self, machine: &mut impl Machine) {
        // The protocol makes up for a failure, as for any loss.
        let _ = machine
            .poll_transmit(self.clock.now())
            .map(|datagram| self.sockets[1].send_to(&datagram, self.destination));
    }
}
