//! The secret that an agent shares with each switch, and the file that holds them.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use hmac::{Hmac, KeyInit, Mac};
use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use sha2::Sha256;
use takt_model::InputError;

pub(super) const TAG_BYTES: usize = 16;

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct SwitchKey(pub [u8; 32]);

impl SwitchKey {
    pub(crate) fn generate() -> Result<Self, InputError> {
        let mut key = [0; 32];
        getrandom::fill(&mut key).map_err(|error| InputError::new("random numbers", error.to_string()))?;
        Ok(Self(key))
    }

    fn mac(&self, bytes: &[u8]) -> Hmac<Sha256> {
        // HMAC pads a key to a block with zeros, and a whole block cannot be refused.
        let mut block = [0; 64];
        block[..32].copy_from_slice(&self.0);
        <Hmac<Sha256> as KeyInit>::new(&block.into()).chain_update(bytes)
    }

    pub(crate) fn tag(&self, bytes: &[u8]) -> Vec<u8> {
        self.mac(bytes).finalize().into_bytes()[..TAG_BYTES].to_vec()
    }

    /// In constant time.
    pub(super) fn verifies(&self, bytes: &[u8], tag: &[u8; TAG_BYTES]) -> bool {
        self.mac(bytes).verify_truncated_left(tag).is_ok()
    }
}

/// A key for each device ID.
#[derive(Clone, Default)]
pub struct SwitchKeys(BTreeMap<u16, SwitchKey>);

impl SwitchKeys {
    /// New keys that are kept nowhere.
    pub fn generate(device_ids: impl IntoIterator<Item = u16>) -> Result<Self, InputError> {
        device_ids.into_iter().map(|id| Ok((id, SwitchKey::generate()?))).collect::<Result<_, _>>().map(Self)
    }

    /// Reads TOML or JSON that maps each device ID to 64 hexadecimal digits.
    pub fn read(path: &Path) -> Result<Self, InputError> {
        takt_model::read_file(path)
    }

    /// Writes a file that only its owner can read. It never replaces one, since switches hold those keys.
    pub fn write_new(&self, path: &Path) -> Result<(), InputError> {
        let text: String =
            self.0.iter().map(|(id, key)| format!("{id} = \"{}\"\n", hex::encode(key.0))).collect();
        let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path);
        file.and_then(|mut file| file.write_all(text.as_bytes()).and_then(|()| file.sync_all()))
            .map_err(|error| InputError::new(path.display().to_string(), error.to_string()))
    }

    pub(crate) fn of(&self, device_id: u16) -> Result<SwitchKey, InputError> {
        let missing =
            || InputError::new(format!("device ID {device_id}"), "the file of switch keys has none for it");
        self.0.get(&device_id).cloned().ok_or_else(missing)
    }
}

impl<'de> Deserialize<'de> for SwitchKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for SwitchKeys {
    type Value = Self;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("a key for each device ID")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((name, digits)) = entries.next_entry::<String, String>()? {
            // A key may stand in the wrong place, so neither is quoted.
            let id = name
                .trim()
                .parse()
                .map_err(|_| A::Error::custom("a device ID is a number from 0 to 65535"))?;
            let mut key = SwitchKey([0; 32]);
            hex::decode_to_slice(digits.trim(), &mut key.0).map_err(|_| {
                A::Error::custom(format!("the key of device {id} is not 64 hexadecimal digits"))
            })?;
            if self.0.insert(id, key).is_some() {
                return Err(A::Error::custom(format!("device {id} has two keys")));
            }
        }
        Ok(self)
    }
}
