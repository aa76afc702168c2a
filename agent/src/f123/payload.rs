//! The configuration fields that are no tables.

use bytes::{Buf, BufMut};
use takt_device::ChangeTime;
use takt_model::Nanos;

use super::{PayloadError, Summary};

/// A port's number, and whether its link is up.
pub(crate) type LinkState = (u16, bool);

pub(crate) fn write_commit(summary: Summary, at: ChangeTime) -> Vec<u8> {
    let mut out = summary.to_bytes();
    out.put_u64(at.change.0);
    out.put_u64(at.admit.0);
    out
}

pub(crate) fn read_commit(bytes: &[u8]) -> Result<(Summary, ChangeTime), PayloadError> {
    match bytes.split_at_checked(Summary::BYTES) {
        Some((summary, mut times)) if times.len() == 16 => {
            Ok((Summary::parse(summary)?, ChangeTime::new(Nanos(times.get_u64()), Nanos(times.get_u64()))))
        }
        _ => Err(PayloadError::CommitLength { expected: Summary::BYTES + 16, found: bytes.len() }),
    }
}

/// The answer to a read of the summary.
pub(crate) fn write_report(summary: Summary, links: impl Iterator<Item = LinkState>) -> Vec<u8> {
    let mut out = summary.to_bytes();
    for (port, up) in links {
        out.put_u16(port);
        out.put_u8(up.into());
    }
    out
}

pub(crate) fn read_report(bytes: &[u8]) -> Result<(Summary, Vec<LinkState>), PayloadError> {
    let (summary, links) = bytes.split_at(bytes.len().min(Summary::BYTES));
    let (links, []) = links.as_chunks() else { return Err(PayloadError::LinkStateLength) };
    let state = |&[high, low, up]: &[u8; 3]| (u16::from_be_bytes([high, low]), up != 0);
    Ok((Summary::parse(summary)?, links.iter().map(state).collect()))
}
