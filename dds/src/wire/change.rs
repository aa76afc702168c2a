use std::sync::Arc;

use super::{Channel, Data, SequenceNumber};

/// A sample, or the end of an instance, kept beyond its datagram.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    /// Names the instance, if the writer has sent it. In discovery it is the subject's GUID.
    pub key_hash: Option<[u8; 16]>,
    /// False once the instance is disposed or unregistered.
    pub alive: bool,
    /// Shared, because a server relays the same bytes to many readers.
    pub payload: Arc<[u8]>,
}

impl Change {
    /// A change that is alive. `payload` has its encapsulation header.
    pub fn sample(key_hash: Option<[u8; 16]>, payload: Arc<[u8]>) -> Self {
        Self { key_hash, alive: true, payload }
    }

    /// The end of the instance with this key. It has no payload.
    pub fn disposal(key_hash: [u8; 16]) -> Self {
        Self { key_hash: Some(key_hash), alive: false, payload: Arc::default() }
    }

    pub(crate) fn as_data(&self, channel: Channel, sequence: SequenceNumber) -> Data<'_> {
        Data { channel, sequence, key_hash: self.key_hash, alive: self.alive, payload: &self.payload }
    }
}

impl From<&Data<'_>> for Change {
    fn from(data: &Data) -> Self {
        Self { key_hash: data.key_hash, alive: data.alive, payload: data.payload.into() }
    }
}
