//! The counters of a switch's streams. They are read in pages, at offsets far beyond the summary's end.
//!
//! A switch that has none therefore answers as for any read beyond the end: with no bytes.

use bytes::{Buf, BufMut};
use takt_device::StreamKey;
use takt_model::{FrameCounters, MacAddress};

use super::{FRAGMENT_BYTES, PayloadError};

pub(crate) const FIRST_PAGE: u32 = 1 << 31;
const RECORD_BYTES: usize = 32;
const RECORDS: usize = (FRAGMENT_BYTES - 4) / RECORD_BYTES;

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Page {
    /// The offset of the page that follows.
    pub next: Option<u32>,
    pub counts: Vec<(StreamKey, FrameCounters)>,
}

/// Each of `counts` comes with its place. A page that starts there has that much added to [`FIRST_PAGE`].
pub(crate) fn write_page(mut counts: impl Iterator<Item = (usize, StreamKey, FrameCounters)>) -> Vec<u8> {
    let mut records = Vec::new();
    for (_, (vid, address), frames) in counts.by_ref().take(RECORDS) {
        records.put_u16(vid);
        records.put_slice(&address.0);
        records.put_u64(frames.passed);
        records.put_u64(frames.dropped);
        records.put_u64(frames.overflowed);
    }
    let next = FIRST_PAGE | counts.next().map_or(0, |(place, ..)| place as u32);
    [&next.to_be_bytes()[..], &records].concat()
}

/// Reads the answer to a read at `offset`.
pub(crate) fn read_page(bytes: &[u8], offset: u32) -> Result<Page, PayloadError> {
    if bytes.is_empty() {
        return Ok(Page::default());
    }
    let fault = || PayloadError::PageLength { each: RECORD_BYTES, found: bytes.len() };
    let (&next, records) = bytes.split_first_chunk().ok_or_else(fault)?;
    let (records, []) = records.as_chunks::<RECORD_BYTES>() else { return Err(fault()) };
    let next = Some(u32::from_be_bytes(next)).filter(|&next| next != FIRST_PAGE);
    if next.is_some_and(|next| next <= offset || records.is_empty()) {
        return Err(PayloadError::PageOrder);
    }
    Ok(Page { next, counts: records.iter().map(read_record).collect() })
}

fn read_record(record: &[u8; RECORD_BYTES]) -> (StreamKey, FrameCounters) {
    let &[high, low, a, b, c, d, e, f, ref numbers @ ..] = record;
    let mut numbers = &numbers[..];
    let mut frames = FrameCounters::default();
    frames.passed = numbers.get_u64();
    frames.dropped = numbers.get_u64();
    frames.overflowed = numbers.get_u64();
    ((u16::from_be_bytes([high, low]), MacAddress([a, b, c, d, e, f])), frames)
}
