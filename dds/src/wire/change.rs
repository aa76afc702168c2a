use std::sync::Arc;

use super::{Channel, Data, SequenceNumber};

/// A sample, or the end of an instance, kept beyond its datagram.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Change {
    pub key_hash: Option<[u8; 16]>,
    pub alive: bool,
    /// Shared, because a server relays the same bytes to many readers.
    pub payload: Arc<[u8]>,
}

impl Change {
    pub fn sample(key_hash: Option<[u8; 16]>, payload: Arc<[u8]>) -> Self {
        Self { key_hash, alive: true, payload }
    }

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
