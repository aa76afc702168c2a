use std::net::IpAddr;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::running::Running;
use super::{Error, Listener, Options, Qos, Reader, SampleInfo, Topic, Writer};

/// One application in a DDS domain. It leaves when its last handle, writer and reader are dropped.
#[derive(Clone)]
pub struct Participant(Arc<Running>);

impl Participant {
    /// Starts discovery. No server need be up.
    pub fn new(options: &Options) -> Result<Self, Error> {
        Ok(Self(Arc::new(Running::start(options)?)))
    }

    /// A writer with sockets of its own. It is announced at once, and withdrawn when it is dropped.
    pub fn writer<T: Serialize>(&self, topic: &Topic<T>, qos: &Qos) -> Result<Writer<T>, Error> {
        Writer::new(&self.0, topic, qos)
    }

    /// A reader that keeps samples until they are taken.
    pub fn reader<T: DeserializeOwned + Send + 'static>(
        &self,
        topic: &Topic<T>,
        qos: &Qos,
    ) -> Result<Reader<T>, Error> {
        Reader::new(&self.0, topic, qos)
    }

    /// A reader whose own thread reads the socket and calls `on_sample`. The thread inherits the
    /// caller's priority, and ends if `on_sample` panics.
    pub fn listener<T: DeserializeOwned + 'static>(
        &self,
        topic: &Topic<T>,
        qos: &Qos,
        on_sample: impl FnMut(T, &SampleInfo) + Send + 'static,
    ) -> Result<Listener, Error> {
        Listener::new(&self.0, topic, qos, on_sample)
    }

    /// The one that it announces.
    pub fn address(&self) -> IpAddr {
        self.0.address
    }
}
