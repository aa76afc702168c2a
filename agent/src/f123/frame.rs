//! One Ethernet frame.

use bytes::{Buf, BufMut, TryGetError};
use takt_model::MacAddress;

use super::key::{SwitchKey, TAG_BYTES};

const ETHER_TYPE: [u8; 2] = [0xf1, 0x23];
const VERSION: u8 = 1;
const ETHERNET_HEADER: usize = 14;
/// The tag covers the frame from its source address on.
const SOURCE: usize = 6;
pub(crate) const FRAGMENT_BYTES: usize = 1400;
const MOST_FRAGMENTS: u16 = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Write = 1,
    Read = 2,
    Commit = 3,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TsnType {
    Summary = 0,
    Gates = 1,
    Vlans = 2,
    Forwarding = 3,
    Identification = 4,
    Frer = 5,
    Filters = 6,
    Clock = 7,
}

impl TsnType {
    pub(crate) const TABLES: [Self; 7] = [
        Self::Gates,
        Self::Vlans,
        Self::Forwarding,
        Self::Identification,
        Self::Frer,
        Self::Filters,
        Self::Clock,
    ];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Request = 0,
    Done = 1,
    /// The fragment is kept, and others are missing.
    Stored = 2,
    /// The switch has restarted, or has seen a later request.
    Stale = 3,
    /// The tables sent and the tables kept are not those of the summary.
    Mismatch = 4,
    Malformed = 5,
    /// The tables exceed what the switch can do.
    Refused = 6,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum FrameError {
    #[error("the frame ends before its tag")]
    Truncated,
    #[error("version {0} is not supported")]
    Version(u8),
    #[error("the tag is wrong: the frame is damaged or forged, or the keys differ")]
    Tag,
    #[error("{field} {value} is not defined")]
    Undefined { field: &'static str, value: u8 },
    #[error("there is no fragment {index} of {count}; a request has 1 to {MOST_FRAGMENTS}")]
    Fragment { index: u16, count: u16 },
    #[error("{0} bytes of configuration exceed the limit of {FRAGMENT_BYTES}")]
    TooLong(usize),
    #[error("the source is a group address")]
    Source,
}

impl From<TryGetError> for FrameError {
    fn from(_: TryGetError) -> Self {
        Self::Truncated
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Frame {
    pub operation: Operation,
    pub tsn_type: TsnType,
    pub status: Status,
    pub device: u16,
    pub index: u16,
    pub count: u16,
    /// Random for each start of the switch, so that no frame of an earlier life counts.
    pub boot: u64,
    pub sequence: u64,
    /// Random for each start of the agent, so that no reply to an earlier one counts.
    pub challenge: u64,
    pub payload: Vec<u8>,
}

pub(crate) fn is_f123(ethernet: &[u8]) -> bool {
    ethernet.get(12..ETHERNET_HEADER) == Some(&ETHER_TYPE)
}

/// Whose key to check a frame with. Nothing vouches for it yet.
pub(crate) fn claimed_device(ethernet: &[u8]) -> Result<u16, FrameError> {
    Ok(ethernet.get(ETHERNET_HEADER + 4..).unwrap_or_default().try_get_u16()?)
}

impl Frame {
    pub(crate) fn reply(&self, status: Status, mut payload: Vec<u8>) -> Self {
        payload.truncate(FRAGMENT_BYTES);
        Self { status, payload, ..*self }
    }

    pub(crate) fn answers(&self, request: &Self) -> bool {
        let key = |frame: &Self| {
            (frame.operation, frame.tsn_type, frame.sequence, frame.challenge, frame.index, frame.count)
        };
        key(self) == key(request)
    }

    pub(crate) fn to_ethernet(
        &self,
        source: MacAddress,
        destination: MacAddress,
        key: &SwitchKey,
    ) -> Vec<u8> {
        let mut out = [&destination.0[..], &source.0, &ETHER_TYPE].concat();
        out.extend([VERSION, self.operation as u8, self.tsn_type as u8, self.status as u8]);
        [self.device, self.index, self.count, self.payload.len() as u16]
            .into_iter()
            .for_each(|field| out.put_u16(field));
        [self.boot, self.sequence, self.challenge].into_iter().for_each(|field| out.put_u64(field));
        out.extend(&self.payload);
        out.extend(key.tag(&out[SOURCE..]));
        out
    }

    /// Reads a frame that [`is_f123`]. Returns its source too.
    pub(crate) fn parse(ethernet: &[u8], key: &SwitchKey) -> Result<(MacAddress, Self), FrameError> {
        let (&[_, _, _, _, _, _, source @ .., _, _], body) =
            ethernet.split_first_chunk::<ETHERNET_HEADER>().ok_or(FrameError::Truncated)?;
        let mut rest = body;
        let [version, operation, tsn_type, status] = rest.try_get_u32()?.to_be_bytes();
        if version != VERSION {
            return Err(FrameError::Version(version));
        }
        let device = rest.try_get_u16()?;
        let index = rest.try_get_u16()?;
        let count = rest.try_get_u16()?;
        let length = rest.try_get_u16()?;
        let boot = rest.try_get_u64()?;
        let sequence = rest.try_get_u64()?;
        let challenge = rest.try_get_u64()?;
        let (payload, rest) = rest.split_at_checked(length.into()).ok_or(FrameError::Truncated)?;
        let tag = rest.first_chunk::<TAG_BYTES>().ok_or(FrameError::Truncated)?;
        if !key.verifies(&ethernet[SOURCE..ethernet.len() - rest.len()], tag) {
            return Err(FrameError::Tag);
        }
        if payload.len() > FRAGMENT_BYTES {
            return Err(FrameError::TooLong(payload.len()));
        }
        if index >= count || count > MOST_FRAGMENTS {
            return Err(FrameError::Fragment { index, count });
        }
        if source[0] & 1 == 1 {
            return Err(FrameError::Source);
        }
        let undefined = |field, value| FrameError::Undefined { field, value };
        let mut operations = [Operation::Write, Operation::Read, Operation::Commit].into_iter();
        let mut types = TsnType::TABLES.into_iter().chain([TsnType::Summary]);
        use Status::*;
        let mut statuses = [Request, Done, Stored, Stale, Mismatch, Malformed, Refused].into_iter();
        let frame = Self {
            operation: operations.find(|&o| o as u8 == operation).ok_or(undefined("operation", operation))?,
            tsn_type: types.find(|&t| t as u8 == tsn_type).ok_or(undefined("TSN type", tsn_type))?,
            status: statuses.find(|&s| s as u8 == status).ok_or(undefined("status", status))?,
            device,
            index,
            count,
            boot,
            sequence,
            challenge,
            payload: payload.to_vec(),
        };
        Ok((MacAddress(source), frame))
    }
}
