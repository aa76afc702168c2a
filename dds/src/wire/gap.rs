use super::cdr::{Input, Output};
use super::{Channel, SequenceNumber, SequenceSet};
use crate::Malformed;

/// A writer will never send the changes from `start` to below the base of `list`, nor its members.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// The writer that sends it, and the reader that it is for.
    pub channel: Channel,
    /// The first change of the run that will never come.
    pub start: SequenceNumber,
    /// Its base ends that run, and its members are further changes that will never come.
    pub list: SequenceSet,
}

impl Gap {
    pub(super) fn read(input: &mut Input) -> Result<Self, Malformed> {
        let (channel, start) = (Channel::read(input)?, SequenceNumber::read(input)?);
        Ok(Self { channel, start, list: SequenceSet::read(input)? })
    }

    /// Returns the flags.
    pub(super) fn write(&self, out: &mut Output) -> u8 {
        self.channel.write(out);
        self.start.write(out);
        self.list.write(out);
        0
    }
}
