//! Counts the bytes of discovery. It walks the submessages itself, because the codec hides their lengths.

use std::ops::Sub;

use crate::server;

pub(crate) const HEADER_BYTES: usize = 20;
pub(crate) const DATA: u8 = 0x15;
const DATA_FRAG: u8 = 0x16;
const LITTLE_ENDIAN: u8 = 0x01;

#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    /// UDP payloads.
    pub(crate) bytes: u64,
    /// DATA and DATA_FRAG submessages, with their headers.
    pub(crate) data_bytes: u64,
    /// The part of them that the server sent.
    pub(crate) server_data_bytes: u64,
}

impl Traffic {
    pub(crate) fn count(&mut self, datagram: &[u8]) {
        let data = submessages(datagram).filter(|submessage| matches!(submessage[0], DATA | DATA_FRAG));
        let data_bytes = data.map(<[u8]>::len).sum::<usize>() as u64;
        if datagram.get(8..HEADER_BYTES) == Some(&server::PREFIX.0) {
            self.server_data_bytes += data_bytes;
        }
        self.data_bytes += data_bytes;
        self.bytes += datagram.len() as u64;
    }
}

impl Sub for Traffic {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            bytes: self.bytes - earlier.bytes,
            data_bytes: self.data_bytes - earlier.data_bytes,
            server_data_bytes: self.server_data_bytes - earlier.server_data_bytes,
        }
    }
}

/// Each with its header of four bytes.
pub(crate) fn submessages(datagram: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = datagram.get(HEADER_BYTES..).unwrap_or_default();
    std::iter::from_fn(move || {
        let &[_, flags, a, b] = rest.first_chunk()?;
        let length =
            if flags & LITTLE_ENDIAN == 0 { u16::from_be_bytes([a, b]) } else { u16::from_le_bytes([a, b]) };
        let submessage;
        (submessage, rest) = rest.split_at_checked(4 + usize::from(length))?;
        Some(submessage)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_data_counts_as_data_in_either_byte_order() {
        let (heartbeat, little, big) =
            ([7, 1, 4, 0, 0, 0, 0, 0], [DATA, 1, 1, 0, 9], [DATA_FRAG, 0, 0, 2, 9, 9]);
        let mut traffic = Traffic::default();
        traffic.count(&[&[0; HEADER_BYTES][..], &heartbeat, &little, &big].concat());
        assert_eq!((traffic.bytes, traffic.data_bytes), (39, 11));
    }
}
