use byteorder::BigEndian;
use md5::{Digest, Md5};
use serde::Serialize;

use super::error::within;
use super::{Error, limits};
use crate::payload;

/// A name, and the type of its samples.
#[derive(Debug)]
pub struct Topic<T> {
    pub(super) name: String,
    pub(super) type_name: String,
    pub(super) max_bytes: usize,
    pub(super) key_of: Option<fn(&T) -> Key>,
}

impl<T> Topic<T> {
    /// `max_bytes` is the size of the largest serialized sample, with its header of four bytes.
    pub fn new(name: &str, type_name: &str, max_bytes: usize) -> Self {
        Self { name: name.to_owned(), type_name: type_name.to_owned(), max_bytes, key_of: None }
    }

    /// Samples with equal keys are one instance, and each instance has a history of its own.
    #[must_use]
    pub fn keyed_by(self, key_of: fn(&T) -> Key) -> Self {
        Self { key_of: Some(key_of), ..self }
    }

    pub(super) fn validate(&self) -> Result<(), Error> {
        for (place, name) in [("the topic's name", &self.name), ("the type's name", &self.type_name)] {
            check_name(place, name, 1)?;
        }
        within("the topic's size", self.max_bytes, payload::HEADER_BYTES..=limits::SAMPLE_BYTES)
    }

    /// With the padding.
    pub(super) fn wire_bytes(&self) -> usize {
        self.max_bytes.next_multiple_of(4)
    }
}

pub(super) fn check_name(place: &'static str, name: &str, shortest: usize) -> Result<(), Error> {
    let is_sound = (shortest..=limits::NAME_BYTES).contains(&name.len()) && !name.contains('\0');
    let cause = || format!("must have {shortest} to {} bytes, and no zero among them", limits::NAME_BYTES);
    is_sound.then_some(()).ok_or_else(|| Error::invalid(place, cause()))
}

/// An instance's key hash (clause 9.6.3.8). Several key members go in a tuple.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key(pub(super) [u8; 16]);

impl Key {
    /// For members whose size is always the same, such as numbers and arrays.
    pub fn fixed(members: &impl Serialize) -> Self {
        let mut hash = [0; 16];
        let fits = cdr_encoding::to_writer::<_, BigEndian, _>(&mut hash[..], members).is_ok();
        if fits { Self(hash) } else { Self::unbounded(members) }
    }

    /// For members that can be longer than 16 bytes, such as strings.
    pub fn unbounded(members: &impl Serialize) -> Self {
        let mut hasher = Hasher(Md5::new());
        // What has no form in CDR fails again as part of its sample, and is reported then.
        let _ = cdr_encoding::to_writer::<_, BigEndian, _>(&mut hasher, members);
        Self(hasher.0.finalize().into())
    }
}

struct Hasher(Md5);

impl std::io::Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}
