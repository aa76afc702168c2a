use std::fmt;

use serde::{Deserialize, Serialize};

/// Names a participant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct GuidPrefix(pub [u8; 12]);

/// Names a writer or a reader within its participant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct EntityId(pub [u8; 4]);

impl EntityId {
    pub(crate) const UNKNOWN: Self = Self([0; 4]);
    /// The entity that stands for the participant itself.
    pub const PARTICIPANT: Self = Self([0, 0, 1, 0xc1]);

    /// Whether it is an application's, and not one of discovery or of a vendor.
    pub fn is_users(self) -> bool {
        self.0[3] & 0xc0 == 0
    }

    /// Whether the endpoint's topic has a key (table 9.1).
    pub fn is_keyed(self) -> bool {
        matches!(self.0[3] & 0x3f, 0x02 | 0x07)
    }
}

/// Names a participant, a writer or a reader among all others. It is shown as 16 hexadecimal bytes with dots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Guid {
    /// The participant.
    pub prefix: GuidPrefix,
    /// The endpoint within it, or [`EntityId::PARTICIPANT`].
    pub entity: EntityId,
}

impl From<[u8; 16]> for Guid {
    fn from(bytes: [u8; 16]) -> Self {
        let [prefix @ .., a, b, c, d] = bytes;
        Self { prefix: GuidPrefix(prefix), entity: EntityId([a, b, c, d]) }
    }
}

impl From<Guid> for [u8; 16] {
    fn from(guid: Guid) -> Self {
        let mut bytes = [0; 16];
        bytes[..12].copy_from_slice(&guid.prefix.0);
        bytes[12..].copy_from_slice(&guid.entity.0);
        bytes
    }
}

fn dotted(bytes: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    bytes.iter().enumerate().try_for_each(|(i, byte)| write!(f, "{}{byte:02x}", if i > 0 { "." } else { "" }))
}

impl fmt::Display for GuidPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        dotted(&self.0, f)
    }
}

impl fmt::Display for Guid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        dotted(&<[u8; 16]>::from(*self), f)
    }
}
