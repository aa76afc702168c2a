use std::net::IpAddr;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::directory::{Directory, Handle};
use super::discovery::Discovery;
use super::service::Service;
use super::{Error, Listener, Options, Qos, Reader, SampleInfo, Status, Topic, Writer, limits, lock, net};
use crate::{EndpointData, EntityId, Guid, GuidPrefix, Role};

/// One application in a DDS domain. It leaves when its last handle, writer and reader are dropped.
#[derive(Clone)]
pub struct Participant(Arc<Running>);

struct Running {
    service: Arc<Service>,
    thread: Option<JoinHandle<()>>,
    options: Options,
    address: IpAddr,
    prefix: GuidPrefix,
    entities: AtomicU32,
}

impl Participant {
    /// Starts discovery. No server need be up.
    pub fn new(options: &Options) -> Result<Self, Error> {
        options.validate()?;
        let (address, mut prefix) = (net::own_address(options)?, GuidPrefix([0; 12]));
        // The first two bytes are the vendor's. Fast DDS takes the next two for the host, if that is its own.
        getrandom::fill(&mut prefix.0[2..])
            .map_err(|error| Error::io("draw a GUID")(std::io::Error::other(error.to_string())))?;
        let (socket, locator) = net::listen(address)?;
        let group =
            options.servers.is_empty().then(|| net::join_group(options.domain, address)).transpose()?;
        let directory = Directory::new(Discovery::new(prefix, locator, options, Instant::now()), address);
        let service = Arc::new(Service::new(directory, [socket].into_iter().chain(group).collect())?);
        let own = service.clone();
        let thread = std::thread::Builder::new().name("takt-dds".to_owned()).spawn(move || own.run());
        let (thread, options) = (Some(thread.map_err(Error::io("start a thread"))?), options.clone());
        Ok(Self(Arc::new(Running { service, thread, options, address, prefix, entities: 0.into() })))
    }

    pub fn writer<T: Serialize>(&self, topic: &Topic<T>, qos: &Qos) -> Result<Writer<T>, Error> {
        Writer::new(self, topic, qos)
    }

    /// A reader that keeps samples until they are taken.
    pub fn reader<T: DeserializeOwned + Send + 'static>(
        &self,
        topic: &Topic<T>,
        qos: &Qos,
    ) -> Result<Reader<T>, Error> {
        Reader::new(self, topic, qos)
    }

    /// A reader whose own thread reads the socket and calls `on_sample`. The thread inherits the
    /// caller's priority, and ends if `on_sample` panics.
    pub fn listener<T: DeserializeOwned + 'static>(
        &self,
        topic: &Topic<T>,
        qos: &Qos,
        on_sample: impl FnMut(T, &SampleInfo) + Send + 'static,
    ) -> Result<Listener, Error> {
        Listener::new(self, topic, qos, on_sample)
    }

    /// The one that it announces.
    pub fn address(&self) -> IpAddr {
        self.0.address
    }

    pub(super) fn options(&self) -> &Options {
        &self.0.options
    }

    pub(super) fn service(&self) -> &Service {
        &self.0.service
    }

    /// The announcement of a new endpoint, but for its address.
    pub(super) fn describe<T>(&self, role: Role, topic: &Topic<T>, qos: &Qos) -> Result<EndpointData, Error> {
        let number = self.0.entities.fetch_add(1, Ordering::Relaxed) + 1;
        let [0, a, b, c] = number.to_be_bytes() else {
            return Err(Error::invalid("participant", "it has used up its entity ids"));
        };
        // Table 9.1.
        let kind = match (role, topic.key_of.is_some()) {
            (Role::Writer, true) => 0x02,
            (Role::Writer, false) => 0x03,
            (Role::Reader, false) => 0x04,
            (Role::Reader, true) => 0x07,
        };
        qos.announcement(role, Guid { prefix: self.0.prefix, entity: EntityId([a, b, c, kind]) }, topic)
    }

    pub(super) fn register(&self, data: EndpointData, handle: Handle) -> Result<Registration, Error> {
        let (mut directory, guid) = (lock(&self.service().directory), data.guid);
        if directory.locals.len() >= limits::OWN_ENDPOINTS {
            return Err(Error::invalid(
                "participant",
                format!("it has {} endpoints already", limits::OWN_ENDPOINTS),
            ));
        }
        directory.add(data, handle);
        self.service().wake();
        Ok(Registration { participant: self.clone(), guid })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.service.end();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// An endpoint's place in its participant. Dropping it announces the end.
pub(super) struct Registration {
    pub(super) participant: Participant,
    pub(super) guid: Guid,
}

impl Registration {
    /// The first status that `is_awaited` accepts, or else the last.
    pub(super) fn status(
        &self,
        timeout: Duration,
        mut is_awaited: impl FnMut(&Status) -> bool,
    ) -> Result<Status, Status> {
        let (service, began) = (self.participant.service(), Instant::now());
        let mut directory = lock(&service.directory);
        loop {
            let status = directory.locals[&self.guid].status.clone();
            // The application's code must not hold up discovery.
            drop(directory);
            if is_awaited(&status) {
                return Ok(status);
            }
            let is_same = |directory: &mut Directory| directory.locals[&self.guid].status == status;
            let left = timeout.saturating_sub(began.elapsed());
            let waited = service.changed.wait_timeout_while(lock(&service.directory), left, is_same);
            let (guard, outcome) = waited.unwrap_or_else(PoisonError::into_inner);
            if outcome.timed_out() {
                return Err(status);
            }
            directory = guard;
        }
    }

    pub(super) fn current_status(&self) -> Status {
        lock(&self.participant.service().directory).locals[&self.guid].status.clone()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let service = self.participant.service();
        lock(&service.directory).remove(self.guid);
        service.wake();
    }
}
