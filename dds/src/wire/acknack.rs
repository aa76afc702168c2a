use super::cdr::{Input, Output};
use super::{Channel, FINAL, SequenceSet};
use crate::Malformed;

/// A reader has everything below the base of `missing`, and asks for its members.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct AckNack {
    /// The reader that sends it, and the writer that it is for.
    pub channel: Channel,
    /// The changes to send again. Fast DDS opens with a base of 0.
    pub missing: SequenceSet,
    /// Grows with each one, so that a repeated or overtaken one can be ignored.
    pub count: u32,
    /// Whether the writer must answer with a HEARTBEAT: the final flag is clear.
    pub wants_reply: bool,
}

impl AckNack {
    pub(super) fn read(flags: u8, input: &mut Input) -> Result<Self, Malformed> {
        let (channel, missing) = (Channel::read(input)?, SequenceSet::read(input)?);
        Ok(Self { channel, missing, count: input.u32()?, wants_reply: flags & FINAL == 0 })
    }

    /// Returns the flags.
    pub(super) fn write(&self, out: &mut Output) -> u8 {
        self.channel.write(out);
        self.missing.write(out);
        out.u32(self.count);
        if self.wants_reply { 0 } else { FINAL }
    }
}
