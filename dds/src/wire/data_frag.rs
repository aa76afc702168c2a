use super::cdr::{Input, Output};
use super::{Channel, Data, SequenceNumber, inline_qos};
use crate::{GuidPrefix, Malformed};

const HAS_KEY: u8 = 0x04;
/// The fields of a DATA, and the four that place the fragments.
const FIXED_FIELDS: u16 = 28;

/// Consecutive parts of a sample that does not fit the writer's datagrams.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct DataFrag<'a> {
    /// The writer that sends it, and the reader that it is for.
    pub channel: Channel,
    /// That of the sample. All its fragments have the same.
    pub sequence: SequenceNumber,
    /// A sample's first fragment is 1.
    pub first_fragment: u32,
    /// The size of the whole sample, as the sender claims it. Check it before it decides an allocation.
    pub sample_bytes: u32,
    pub(crate) fragment_bytes: u16,
    pub(crate) key_hash: Option<[u8; 16]>,
    pub(crate) alive: bool,
    /// Whole fragments within the sample, without padding.
    pub(crate) payload: &'a [u8],
}

impl<'a> DataFrag<'a> {
    /// `None` if the sample has no such fragment.
    pub(crate) fn of(sample: &Data<'a>, fragment_bytes: u16, number: u32) -> Option<Self> {
        let Data { channel, sequence, key_hash, alive, payload } = *sample;
        Some(Self {
            channel,
            sequence,
            first_fragment: number,
            sample_bytes: payload.len().try_into().ok()?,
            fragment_bytes,
            key_hash,
            alive,
            payload: payload.chunks(fragment_bytes.into()).nth(number.checked_sub(1)? as usize)?,
        })
    }

    pub(super) fn read(flags: u8, input: &mut Input<'a>) -> Result<Self, Malformed> {
        let (_extra_flags, to_inline_qos) = (input.u16()?, input.u16()?);
        let mut fixed = input.part(to_inline_qos.into(), "the header of a DATA_FRAG")?;
        let (channel, sequence) = (Channel::read(&mut fixed)?, SequenceNumber::read(&mut fixed)?);
        let (first_fragment, fragments) = (fixed.u32()?, fixed.u16()?);
        let (fragment_bytes, sample_bytes) = (fixed.u16()?, fixed.u32()?);
        let (key_hash, alive) = inline_qos::read(flags, input)?;
        let start = u64::from(first_fragment.wrapping_sub(1)) * u64::from(fragment_bytes);
        let length = u64::from(sample_bytes)
            .saturating_sub(start)
            .min(u64::from(fragments) * u64::from(fragment_bytes));
        // Clause 8.3.7.3.3.
        if sequence.0 == 0 || first_fragment == 0 || length == 0 {
            return Err(Malformed::Invalid("the place of a DATA_FRAG"));
        }
        let payload = input.take(length as usize)?;
        Ok(Self { channel, sequence, first_fragment, sample_bytes, fragment_bytes, key_hash, alive, payload })
    }

    /// Returns the flags.
    pub(super) fn write(&self, author: Option<GuidPrefix>, out: &mut Output) -> u8 {
        out.u16(0);
        out.u16(FIXED_FIELDS);
        self.channel.write(out);
        self.sequence.write(out);
        out.u32(self.first_fragment);
        out.u16(self.payload.len().div_ceil(self.fragment_bytes.into()) as u16);
        out.u16(self.fragment_bytes);
        out.u32(self.sample_bytes);
        let Self { channel, sequence, key_hash, alive, payload, .. } = *self;
        let flags = inline_qos::write(&Data { channel, sequence, key_hash, alive, payload }, author, out);
        out.put(self.payload);
        if self.alive { flags } else { flags | HAS_KEY }
    }
}
