use super::cdr::{Input, Output};
use super::{Channel, SequenceNumber};
use crate::Malformed;

/// A writer has sent a sample's fragments up to `last`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct HeartbeatFrag {
    /// The writer that sends it, and the reader that it is for.
    pub channel: Channel,
    /// The sample whose fragments are meant.
    pub sequence: SequenceNumber,
    /// The highest fragment that can be asked for. A sample's first is 1.
    pub last: u32,
    /// Grows with each one that the writer sends.
    pub count: u32,
}

impl HeartbeatFrag {
    pub(super) fn read(input: &mut Input) -> Result<Self, Malformed> {
        let (channel, sequence) = (Channel::read(input)?, SequenceNumber::read(input)?);
        Ok(Self { channel, sequence, last: input.u32()?, count: input.u32()? })
    }

    /// Returns the flags.
    pub(super) fn write(&self, out: &mut Output) -> u8 {
        self.channel.write(out);
        self.sequence.write(out);
        out.u32(self.last);
        out.u32(self.count);
        0
    }
}
