//! A switch's tables as bytes, and the summary by which two ends compare them.

use std::ops::{Index, IndexMut};

use bytes::{Buf, BufMut};
use sha2::{Digest, Sha256};

use super::{PayloadError, TsnType};

const TABLES: usize = TsnType::TABLES.len();

/// One value for each table. The summary is no table, so it is no index.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct PerTable<T>([T; TABLES]);

impl<T> Index<TsnType> for PerTable<T> {
    type Output = T;

    fn index(&self, table: TsnType) -> &T {
        &self.0[table as usize - 1]
    }
}

impl<T> IndexMut<TsnType> for PerTable<T> {
    fn index_mut(&mut self, table: TsnType) -> &mut T {
        &mut self.0[table as usize - 1]
    }
}

pub(crate) type Image = PerTable<Vec<u8>>;
pub(crate) type Summary = PerTable<Fingerprint>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    pub length: u32,
    digest: u64,
}

impl Image {
    /// With this much, a write stays within its number of fragments.
    pub(crate) const MOST_BYTES: usize = 4 << 20;

    pub(crate) fn size(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }

    pub(crate) fn summary(&self) -> Summary {
        PerTable(self.0.each_ref().map(|table| Fingerprint {
            length: table.len().try_into().unwrap_or(u32::MAX),
            digest: Sha256::digest(table).as_slice().get_u64(),
        }))
    }
}

impl Summary {
    pub(super) const BYTES: usize = TABLES * 12;

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let mut out = Vec::with_capacity(Self::BYTES);
        for table in self.0 {
            out.put_u32(table.length);
            out.put_u64(table.digest);
        }
        out
    }

    pub(crate) fn parse(mut bytes: &[u8]) -> Result<Self, PayloadError> {
        if bytes.len() != Self::BYTES {
            return Err(PayloadError::SummaryLength { expected: Self::BYTES, found: bytes.len() });
        }
        let tables = [(); TABLES].map(|()| Fingerprint { length: bytes.get_u32(), digest: bytes.get_u64() });
        if tables.iter().map(|table| u64::from(table.length)).sum::<u64>() > Image::MOST_BYTES as u64 {
            return Err(PayloadError::TablesTooLarge { most: Image::MOST_BYTES });
        }
        Ok(Self(tables))
    }
}
