use super::cdr::{Input, Output};
use super::{Channel, SequenceNumber, inline_qos};
use crate::{GuidPrefix, Malformed};

const HAS_DATA: u8 = 0x04;
const HAS_KEY: u8 = 0x08;
/// The two entity ids and the sequence number.
const FIXED_FIELDS: u16 = 16;

/// A sample, or the end of an instance.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Data<'a> {
    /// The writer that sends it, and the reader that it is for.
    pub channel: Channel,
    /// Its place among the writer's changes, from 1.
    pub sequence: SequenceNumber,
    /// Names the instance, if the inline QoS has it.
    pub key_hash: Option<[u8; 16]>,
    /// False once the instance is disposed or unregistered.
    pub alive: bool,
    /// With its encapsulation header. For an instance that has ended it is empty, or holds the key.
    pub payload: &'a [u8],
}

impl<'a> Data<'a> {
    pub(super) fn read(flags: u8, input: &mut Input<'a>) -> Result<Self, Malformed> {
        let (_extra_flags, to_inline_qos) = (input.u16()?, input.u16()?);
        let mut fixed = input.part(to_inline_qos.into(), "the header of a DATA")?;
        let (channel, sequence) = (Channel::read(&mut fixed)?, SequenceNumber::read(&mut fixed)?);
        if sequence.0 == 0 {
            return Err(Malformed::Invalid("the sequence number of a DATA"));
        }
        let (key_hash, alive) = inline_qos::read(flags, input)?;
        let payload = if flags & (HAS_DATA | HAS_KEY) == 0 { &[] } else { input.rest() };
        Ok(Self { channel, sequence, key_hash, alive, payload })
    }

    /// Returns the flags.
    pub(super) fn write(&self, author: Option<GuidPrefix>, out: &mut Output) -> u8 {
        out.u16(0);
        out.u16(FIXED_FIELDS);
        self.channel.write(out);
        self.sequence.write(out);
        let mut flags = inline_qos::write(self, author, out);
        if !self.payload.is_empty() {
            flags |= if self.alive { HAS_DATA } else { HAS_KEY };
            out.put(self.payload);
        }
        flags
    }
}
