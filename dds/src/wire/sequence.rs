use super::bitmap::{self, Bitmap};
use super::cdr::{Input, Output};
use crate::Malformed;

/// A change's place in its writer's order. The first is 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SequenceNumber(pub u64);

impl SequenceNumber {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// Refuses what is negative on the wire, which also keeps later sums from overflowing.
    pub(super) fn read(input: &mut Input) -> Result<Self, Malformed> {
        let (high, low) = (input.u32()?, input.u32()?);
        if high.cast_signed() < 0 {
            return Err(Malformed::Invalid("a sequence number"));
        }
        Ok(Self(u64::from(high) << 32 | u64::from(low)))
    }

    pub(super) fn write(self, out: &mut Output) {
        out.u32((self.0 >> 32) as u32);
        out.u32(self.0 as u32);
    }
}

/// Up to 256 sequence numbers, from a base on (clause 9.4.2.6).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SequenceSet {
    base: SequenceNumber,
    members: Bitmap,
}

impl SequenceSet {
    pub(crate) const SPAN: u64 = bitmap::SPAN;

    /// Leaves out the members that are below the base or too far above it.
    pub(crate) fn new(base: SequenceNumber, members: impl IntoIterator<Item = SequenceNumber>) -> Self {
        Self { base, members: Bitmap::new(base.0, members.into_iter().map(|member| member.0)) }
    }

    /// The lowest number that it can hold, which need not be a member.
    pub fn base(&self) -> SequenceNumber {
        self.base
    }

    /// The numbers in the set, from the lowest.
    pub fn members(&self) -> impl Iterator<Item = SequenceNumber> {
        self.members.offsets().map(|offset| SequenceNumber(self.base.0 + offset))
    }

    pub(super) fn read(input: &mut Input) -> Result<Self, Malformed> {
        Ok(Self { base: SequenceNumber::read(input)?, members: Bitmap::read(input)? })
    }

    pub(super) fn write(&self, out: &mut Output) {
        self.base.write(out);
        self.members.write(out);
    }
}
