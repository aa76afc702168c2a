use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

const TAG_BYTES: usize = 16;

/// The group's secret. Whoever has it can speak for any station.
#[derive(Clone)]
pub struct Key(Hmac<Sha256>);

impl Key {
    /// Every datagram gets a tag of HMAC-SHA-256 under this secret. Nothing is encrypted.
    pub fn new(secret: [u8; 32]) -> Self {
        // HMAC pads a key to a block with zeros, and a whole block cannot be refused.
        let mut block = [0; 64];
        block[..32].copy_from_slice(&secret);
        Self(KeyInit::new(&block.into()))
    }

    pub(crate) fn seal(&self, mut message: Vec<u8>) -> Vec<u8> {
        let tag = self.0.clone().chain_update(&message).finalize().into_bytes();
        message.extend_from_slice(&tag[..TAG_BYTES]);
        message
    }

    /// The message without its tag.
    pub(crate) fn open<'a>(&self, datagram: &'a [u8]) -> Option<&'a [u8]> {
        let (message, tag) = datagram.split_last_chunk::<TAG_BYTES>()?;
        self.0.clone().chain_update(message).verify_truncated_left(tag).ok().map(|()| message)
    }
}
