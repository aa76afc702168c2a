//! Serde types as serialized payloads: plain CDR (XCDR1) behind its encapsulation header.

use std::io::Write;

use byteorder::{BigEndian, LittleEndian};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) const HEADER_BYTES: usize = 4;
const CDR_BE: u8 = 0;
const CDR_LE: u8 = 1;

/// Counts all that is written, and keeps what fits.
struct Limited<'a> {
    bytes: &'a mut Vec<u8>,
    limit: usize,
    count: usize,
}

impl Write for Limited<'_> {
    #[inline]
    fn write(&mut self, part: &[u8]) -> std::io::Result<usize> {
        self.count = self.count.saturating_add(part.len());
        if self.count <= self.limit {
            self.bytes.extend_from_slice(part);
        }
        Ok(part.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Returns the size before padding. If that is above `limit`, `bytes` has only a part.
pub(crate) fn encode(
    value: &impl Serialize,
    limit: usize,
    bytes: &mut Vec<u8>,
) -> cdr_encoding::Result<usize> {
    bytes.clear();
    bytes.extend_from_slice(&[0, CDR_LE, 0, 0]);
    let mut out = Limited { bytes, limit, count: HEADER_BYTES };
    cdr_encoding::to_writer::<_, LittleEndian, _>(&mut out, value)?;
    let (size, padded) = (out.count, bytes.len().next_multiple_of(4));
    // The options say how much of the end is padding (XTypes 1.3, 7.6.3.1.2).
    bytes[3] = (padded - bytes.len()) as u8;
    bytes.resize(padded, 0);
    Ok(size)
}

/// What follows the last known member is ignored, so that a type can grow at its end.
pub(crate) fn decode<T: DeserializeOwned>(payload: &[u8]) -> Option<T> {
    let decoded = match payload.split_first_chunk::<HEADER_BYTES>()? {
        ([0, CDR_LE, ..], body) => cdr_encoding::from_bytes::<T, LittleEndian>(body),
        ([0, CDR_BE, ..], body) => cdr_encoding::from_bytes::<T, BigEndian>(body),
        _ => return None,
    };
    Some(decoded.ok()?.0)
}
