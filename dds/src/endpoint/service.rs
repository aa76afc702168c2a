//! A participant's thread: discovery, acknowledgements and repairs.

use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

use rustix::event::{EventfdFlags, PollFd, PollFlags};

use super::directory::Directory;
use super::{Error, lock, net};
use crate::{Guid, Submessage};

/// So many datagrams are read before the replies go.
const BATCH: usize = 64;
const REPORT_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Service {
    pub(super) directory: Mutex<Directory>,
    /// Notified when a status may differ.
    pub(super) changed: Condvar,
    /// The first is the one that it announces, and sends from.
    sockets: Vec<UdpSocket>,
    bell: OwnedFd,
    is_ending: AtomicBool,
}

impl Service {
    pub(super) fn new(directory: Directory, sockets: Vec<UdpSocket>) -> Result<Self, Error> {
        sockets
            .iter()
            .try_for_each(|socket| socket.set_nonblocking(true))
            .map_err(Error::io("set up a socket"))?;
        let bell = rustix::event::eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK);
        let bell = bell.map_err(Error::io("make an eventfd"))?;
        Ok(Self {
            directory: directory.into(),
            changed: Condvar::new(),
            sockets,
            bell,
            is_ending: false.into(),
        })
    }

    pub(super) fn wake(&self) {
        // It fails only if the bell has rung already.
        let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
    }

    pub(super) fn end(&self) {
        self.is_ending.store(true, Ordering::Release);
        self.wake();
    }

    pub(super) fn run(&self) {
        // Its timers send at releases too, and the usual slack is 50 µs.
        let _ = rustix::thread::set_current_timer_slack(std::num::NonZeroU64::new(1));
        let sources = self.sockets.iter().map(AsFd::as_fd).chain([self.bell.as_fd()]);
        let mut sources: Vec<_> =
            sources.map(|source| PollFd::from_borrowed_fd(source, PollFlags::IN)).collect();
        let mut buffer = vec![0; net::LARGEST_DATAGRAM];
        let mut next_report = Instant::now();
        let mut next_turn = next_report;
        let mut has_news = true;
        while !self.is_ending.load(Ordering::Acquire) {
            let mut directory = lock(&self.directory);
            let now = Instant::now();
            for (socket, _) in
                self.sockets.iter().zip(&sources).filter(|(_, source)| !source.revents().is_empty())
            {
                for _ in 0..BATCH {
                    let Ok((length, from)) = socket.recv_from(&mut buffer) else { break };
                    has_news |= receive(&mut directory, from, &buffer[..length], now);
                }
            }
            // Most wake-ups are for a writer, and need none of this.
            if has_news || next_turn <= now {
                if directory.discovery.settle(now) {
                    directory.rematch();
                    self.changed.notify_all();
                } else if next_report <= now {
                    directory.confirm();
                    next_report = now + REPORT_EVERY;
                }
                self.send(directory.discovery.transmit(now));
                next_turn = directory.discovery.poll_timeout().min(now + REPORT_EVERY);
            }
            let until = directory.writers().filter_map(|writer| writer.serve()).fold(next_turn, Instant::min);
            drop(directory);
            net::wait(&mut sources, until);
            let has_rung = sources.last().is_some_and(|bell| !bell.revents().is_empty());
            has_news = has_rung && rustix::io::read(&self.bell, &mut [0; 8]).is_ok();
        }
        self.send(lock(&self.directory).discovery.leave(Instant::now()));
    }

    fn send(&self, datagrams: Vec<(SocketAddr, Vec<u8>)>) {
        // The protocol makes up for a failure, as for any loss.
        datagrams.iter().for_each(|(to, datagram)| _ = self.sockets[0].send_to(datagram, to));
    }
}

/// Returns whether any of it was for discovery.
fn receive(directory: &mut Directory, from: SocketAddr, datagram: &[u8], now: Instant) -> bool {
    let prefix = directory.discovery.own().prefix;
    let mut is_discovery = false;
    for envelope in crate::decode(datagram).flatten() {
        let writer = Guid { prefix, entity: envelope.submessage.channel().writer };
        directory.discovery.handle(from, &envelope, now);
        is_discovery |= !writer.entity.is_users();
        if matches!(envelope.submessage, Submessage::AckNack(_) | Submessage::NackFrag(_))
            && envelope.destination.is_none_or(|destination| destination == prefix)
            && let Some(writer) = directory.locals.get(&writer).and_then(|local| local.handle.writer())
        {
            writer.handle(&envelope);
        }
    }
    is_discovery
}
