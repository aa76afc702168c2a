use super::cdr::{Input, Output};
use super::{Channel, FINAL, SequenceNumber};
use crate::Malformed;

/// A writer can still send `first` to `last`. It has nothing if `first` is the larger.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Heartbeat {
    /// The writer that sends it, and the reader that it is for.
    pub channel: Channel,
    /// The oldest change that can still be asked for.
    pub first: SequenceNumber,
    /// The newest change, or 0 before the first.
    pub last: SequenceNumber,
    /// Grows with each one, so that a repeated or overtaken one can be ignored.
    pub count: u32,
    /// Whether the reader must answer even if it lacks nothing: the final flag is clear.
    pub wants_reply: bool,
}

impl Heartbeat {
    pub(super) fn read(flags: u8, input: &mut Input) -> Result<Self, Malformed> {
        let channel = Channel::read(input)?;
        let (first, last) = (SequenceNumber::read(input)?, SequenceNumber::read(input)?);
        if first > last.next() {
            return Err(Malformed::Invalid("the range of a HEARTBEAT"));
        }
        Ok(Self { channel, first, last, count: input.u32()?, wants_reply: flags & FINAL == 0 })
    }

    /// Returns the flags.
    pub(super) fn write(&self, out: &mut Output) -> u8 {
        self.channel.write(out);
        self.first.write(out);
        self.last.write(out);
        out.u32(self.count);
        if self.wants_reply { 0 } else { FINAL }
    }
}
