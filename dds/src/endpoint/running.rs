use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread::JoinHandle;
use std::time::Instant;

use super::directory::Directory;
use super::discovery::Discovery;
use super::service::Service;
use super::{Error, Options, Qos, Topic, net};
use crate::{EndpointData, EntityId, Guid, GuidPrefix, Role};

/// A participant while it runs. Its handles, writers and readers share it, and the last of them stops its thread.
pub(super) struct Running {
    pub(super) service: Arc<Service>,
    thread: Option<JoinHandle<()>>,
    pub(super) options: Options,
    pub(super) address: IpAddr,
    prefix: GuidPrefix,
    entities: AtomicU32,
}

impl Running {
    pub(super) fn start(options: &Options) -> Result<Self, Error> {
        options.validate()?;
        let address = net::own_address(options)?;
        let mut prefix = GuidPrefix([0; 12]);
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
        let thread = Some(thread.map_err(Error::io("start a thread"))?);
        let options = options.clone();
        Ok(Self { service, thread, options, address, prefix, entities: 0.into() })
    }

    /// The announcement of a new endpoint, but for its address.
    pub(super) fn describe<T>(&self, role: Role, topic: &Topic<T>, qos: &Qos) -> Result<EndpointData, Error> {
        let number = self.entities.fetch_add(1, Ordering::Relaxed) + 1;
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
        qos.announcement(role, Guid { prefix: self.prefix, entity: EntityId([a, b, c, kind]) }, topic)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.service.end();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
