use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags};
use rustix::net::{RecvFlags, SendFlags, Shutdown};
use serde::de::DeserializeOwned;

use super::clock::Now;
use super::directory::Handle;
use super::matching::Match;
use super::participant::Registration;
use super::receiving::{Incident, Receiving, Sink};
use super::warnings::Warnings;
use super::{Error, Participant, Qos, SampleInfo, Status, Topic, lock, net};
use crate::w2rp::Warning;
use crate::{Guid, Role, payload};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReaderCounters {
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

/// What a reader's thread shares with the others.
pub(super) struct Mailbox {
    socket: UdpSocket,
    address: SocketAddr,
    writers: Mutex<Vec<Match>>,
    has_news: AtomicBool,
    is_ending: AtomicBool,
    counters: Mutex<ReaderCounters>,
    warnings: (Mutex<Warnings>, Condvar),
}

impl Mailbox {
    pub(super) fn post(&self, writers: Vec<Match>) {
        let mut known = lock(&self.writers);
        if *known != writers {
            *known = writers;
            self.has_news.store(true, Ordering::Release);
            // The thread waits on its socket alone, which is the fastest way to a sample.
            let _ = rustix::net::sendto(&self.socket, &[], SendFlags::DONTWAIT, &self.address);
        }
    }

    fn run(&self, mut receiving: Receiving, on_payload: impl FnMut(&[u8], &SampleInfo) -> bool) {
        let (mut buffer, mut sink) = (vec![0; net::LARGEST_DATAGRAM], Delivery { mailbox: self, on_payload });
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

/// Receives the samples of one topic, on a port and a thread of its own, until it is dropped.
pub struct Listener {
    registration: Registration,
    mailbox: Arc<Mailbox>,
    thread: Option<JoinHandle<()>>,
}

impl Listener {
    pub(super) fn new<T: DeserializeOwned + 'static>(
        participant: &Participant,
        topic: &Topic<T>,
        qos: &Qos,
        mut on_sample: impl FnMut(T, &SampleInfo) + Send + 'static,
    ) -> Result<Self, Error> {
        let mut data = participant.describe(Role::Reader, topic, qos)?;
        // Bridges tell flows apart by their ports, so with its own it gets streams of its own.
        let (socket, address) = net::listen(participant.address())?;
        data.unicast.push(address);
        let (writers, has_news, is_ending, counters, warnings) = Default::default();
        let mailbox = Arc::new(Mailbox { socket, address, writers, has_news, is_ending, counters, warnings });
        let (receiving, own) = (Receiving::new(data.guid, topic.wire_bytes()), mailbox.clone());
        let registration = participant.register(data, Handle::Reader(mailbox.clone()))?;
        let run = move || {
            own.run(receiving, |payload, info| {
                let sample = payload::decode(payload).inspect(|_| lock(&own.counters).received += 1);
                sample.map(|sample| on_sample(sample, info)).is_some()
            });
        };
        let thread = std::thread::Builder::new().name("takt-dds-reader".to_owned()).spawn(run);
        Ok(Self { registration, mailbox, thread: Some(thread.map_err(Error::io("start a thread"))?) })
    }

    pub fn guid(&self) -> Guid {
        self.registration.guid
    }

    /// Where it receives.
    pub fn address(&self) -> SocketAddr {
        self.mailbox.address
    }

    pub fn status(&self) -> Status {
        self.registration.current_status()
    }

    /// Returns the first status that `is_awaited` accepts. After `timeout`, the error has the last.
    pub fn wait_for_status(
        &self,
        timeout: Duration,
        is_awaited: impl FnMut(&Status) -> bool,
    ) -> Result<Status, Status> {
        self.registration.status(timeout, is_awaited)
    }

    /// From a W2RP writer: the next warning that a sample will miss its deadline, or has.
    pub fn next_warning(&self, timeout: Duration) -> Option<Warning> {
        let (warnings, news) = &self.mailbox.warnings;
        let waited = news.wait_timeout_while(lock(warnings), timeout, |warnings| warnings.is_empty());
        waited.unwrap_or_else(PoisonError::into_inner).0.pop()
    }

    pub fn counters(&self) -> ReaderCounters {
        *lock(&self.mailbox.counters)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.mailbox.is_ending.store(true, Ordering::Release);
        // On a UDP socket this reports an error, and still wakes the thread.
        let _ = rustix::net::shutdown(&self.mailbox.socket, Shutdown::Read);
        let other = self.thread.take().filter(|thread| thread.thread().id() != std::thread::current().id());
        let _ = other.map(JoinHandle::join);
    }
}
