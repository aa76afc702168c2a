use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::directory::Handle;
use super::mailbox::{Mailbox, ReaderCounters};
use super::receiving::Receiving;
use super::registration::Registration;
use super::running::Running;
use super::{Error, Qos, SampleInfo, Status, Topic, lock, net};
use crate::w2rp::Warning;
use crate::{Guid, Role, payload};

/// Receives the samples of one topic, on a port and a thread of its own, until it is dropped.
pub struct Listener {
    registration: Registration,
    mailbox: Arc<Mailbox>,
    thread: Option<JoinHandle<()>>,
}

impl Listener {
    pub(super) fn new<T: DeserializeOwned + 'static>(
        participant: &Arc<Running>,
        topic: &Topic<T>,
        qos: &Qos,
        mut on_sample: impl FnMut(T, &SampleInfo) + Send + 'static,
    ) -> Result<Self, Error> {
        let mut data = participant.describe(Role::Reader, topic, qos)?;
        // Bridges tell flows apart by their ports, so with its own it gets streams of its own.
        let (socket, address) = net::listen(participant.address)?;
        data.unicast.push(address);
        let mailbox = Arc::new(Mailbox::new(socket, address));
        let receiving = Receiving::new(data.guid, topic.wire_bytes());
        let own = mailbox.clone();
        let registration = Registration::new(participant, data, Handle::Reader(mailbox.clone()))?;
        let run = move || {
            own.run(receiving, |payload, info| {
                let sample = payload::decode(payload).inspect(|_| lock(&own.counters).received += 1);
                sample.map(|sample| on_sample(sample, info)).is_some()
            });
        };
        let thread = std::thread::Builder::new().name("takt-dds-reader".to_owned()).spawn(run);
        Ok(Self { registration, mailbox, thread: Some(thread.map_err(Error::io("start a thread"))?) })
    }

    /// The name by which its writers, and the CUC's flows, know it.
    pub fn guid(&self) -> Guid {
        self.registration.guid
    }

    /// Where it receives.
    pub fn address(&self) -> SocketAddr {
        self.mailbox.address
    }

    /// Its matches and their streams, as they are now.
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
        self.mailbox.next_warning(timeout)
    }

    /// Its totals since it was made. `overwritten` is 0, since a listener keeps no samples.
    pub fn counters(&self) -> ReaderCounters {
        *lock(&self.mailbox.counters)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.mailbox.end();
        let other = self.thread.take().filter(|thread| thread.thread().id() != std::thread::current().id());
        let _ = other.map(JoinHandle::join);
    }
}
