//! The part of a reader that its thread, its owner and the participant's service share.

use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags};
use rustix::net::{RecvFlags, SendFlags, Shutdown};

use super::clock::Now;
use super::matching::Match;
use super::receiving::{Incident, Receiving, SampleInfo, Sink};
use super::warnings::Warnings;
use super::{lock, net};
use crate::w2rp::Warning;

/// What a reader has counted since it was made.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReaderCounters {
    /// Samples that were decoded and handed on.
    pub received: u64,
    /// Samples that never came, since a writer's first that did.
    pub lost: u64,
    /// Payloads that are no sample of the type, and datagrams that are no RTPS.
    pub undecodable: u64,
    /// Samples above the topic's size.
    pub too_large: u64,
    /// Samples that gave way in the history before they were taken.
    pub overwritten: u64,
}

/// A reader's socket and counters, and the place where discovery leaves the list of its writers.
pub(super) struct Mailbox {
    socket: UdpSocket,
    pub(super) address: SocketAddr,
    writers: Mutex<Vec<Match>>,
    has_news: AtomicBool,
    is_ending: AtomicBool,
    pub(super) counters: Mutex<ReaderCounters>,
    warnings: (Mutex<Warnings>, Condvar),
}

impl Mailbox {
    pub(super) fn new(socket: UdpSocket, address: SocketAddr) -> Self {
        Self {
            socket,
            address,
            writers: Mutex::default(),
            has_news: false.into(),
            is_ending: false.into(),
            counters: Mutex::default(),
            warnings: Default::default(),
        }
    }

    pub(super) fn end(&self) {
        self.is_ending.store(true, Ordering::Release);
        // On a UDP socket this reports an error, and still wakes the thread.
        let _ = rustix::net::shutdown(&self.socket, Shutdown::Read);
    }

    pub(super) fn next_warning(&self, timeout: Duration) -> Option<Warning> {
        let (warnings, news) = &self.warnings;
        let waited = news.wait_timeout_while(lock(warnings), timeout, |warnings| warnings.is_empty());
        waited.unwrap_or_else(PoisonError::into_inner).0.pop()
    }

    pub(super) fn post(&self, writers: Vec<Match>) {
        let mut known = lock(&self.writers);
        if *known != writers {
            *known = writers;
            self.has_news.store(true, Ordering::Release);
            // The thread waits on its socket alone, which is the fastest way to a sample.
            let _ = rustix::net::sendto(&self.socket, &[], SendFlags::DONTWAIT, &self.address);
        }
    }

    /// The body of the reader's thread. It returns after [`Self::end`].
    pub(super) fn run(&self, mut receiving: Receiving, on_payload: impl FnMut(&[u8], &SampleInfo) -> bool) {
        let mut buffer = vec![0; net::LARGEST_DATAGRAM];
        let mut sink = Delivery { mailbox: self, on_payload };
        let mut timeout = None;
        while !self.is_ending.load(Ordering::Acquire) {
            let received = match timeout {
                None => rustix::net::recv(&self.socket, &mut buffer[..], RecvFlags::empty()),
                Some(until) => {
                    net::wait(&mut [PollFd::new(&self.socket, PollFlags::IN)], until);
                    rustix::net::recv(&self.socket, &mut buffer[..], RecvFlags::DONTWAIT)
                }
            };
            if self.has_news.swap(false, Ordering::Acquire) {
                receiving.set_matches(lock(&self.writers).clone());
            }
            receiving.handle(&buffer[..received.map_or(0, |(length, _)| length)], Now::read(), &mut sink);
            timeout = receiving.serve(Now::read(), &mut sink);
        }
    }
}

struct Delivery<'a, F> {
    mailbox: &'a Mailbox,
    /// Returns whether the payload decodes.
    on_payload: F,
}

impl<F: FnMut(&[u8], &SampleInfo) -> bool> Sink for Delivery<'_, F> {
    fn deliver(&mut self, payload: &[u8], info: &SampleInfo) {
        if !(self.on_payload)(payload, info) {
            self.count(Incident::Undecodable, 1);
        }
    }

    fn count(&mut self, incident: Incident, samples: u64) {
        let counters = &mut *lock(&self.mailbox.counters);
        let counter = match incident {
            Incident::Lost => &mut counters.lost,
            Incident::Undecodable => &mut counters.undecodable,
            Incident::TooLarge => &mut counters.too_large,
        };
        *counter = counter.saturating_add(samples);
    }

    fn warn(&mut self, warning: Warning) {
        lock(&self.mailbox.warnings.0).push(warning);
        self.mailbox.warnings.1.notify_all();
    }

    fn reply(&mut self, datagram: &[u8], to: SocketAddr) {
        // The protocol makes up for a failure, as for any loss.
        let _ = rustix::net::sendto(&self.mailbox.socket, datagram, SendFlags::DONTWAIT, &to);
    }
}
