use super::bitmap::Bitmap;
use super::cdr::{Input, Output};
use super::{Channel, SequenceNumber};
use crate::Malformed;

/// A reader asks for some fragments of one sample.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct NackFrag {
    /// The reader that sends it, and the writer that it is for.
    pub channel: Channel,
    /// The sample whose fragments are meant.
    pub sequence: SequenceNumber,
    base: u32,
    missing: Bitmap,
    /// Grows with each one that the reader sends.
    pub count: u32,
}

impl NackFrag {
    /// Asks for the first of `missing`, and for those that follow closely enough.
    pub(crate) fn new(
        channel: Channel,
        sequence: SequenceNumber,
        missing: impl Iterator<Item = u32>,
        count: u32,
    ) -> Self {
        let mut missing = missing.peekable();
        let base = missing.peek().copied().unwrap_or(1);
        Self { channel, sequence, base, missing: Bitmap::new(base.into(), missing.map(u64::from)), count }
    }

    /// Also says that the other fragments of `window` have come. That has 256 at most.
    pub(crate) fn about(
        channel: Channel,
        sequence: SequenceNumber,
        window: std::ops::Range<u32>,
        is_missing: impl Fn(u32) -> bool,
        count: u32,
    ) -> Self {
        let mut missing = Bitmap::new(
            window.start.into(),
            window.clone().filter(|&number| is_missing(number)).map(u64::from),
        );
        missing.bits = window.len() as u32;
        Self { channel, sequence, base: window.start, missing, count }
    }

    /// The fragments that it speaks of.
    pub(crate) fn window(&self) -> std::ops::Range<u32> {
        self.base..self.base.saturating_add(self.missing.bits)
    }

    /// A sample's first fragment is 1.
    pub fn missing(&self) -> impl Iterator<Item = u32> + use<> {
        let base = self.base;
        self.missing.offsets().filter_map(move |offset| base.checked_add(offset as u32))
    }

    pub(super) fn read(input: &mut Input) -> Result<Self, Malformed> {
        let (channel, sequence, base) = (Channel::read(input)?, SequenceNumber::read(input)?, input.u32()?);
        Ok(Self { channel, sequence, base, missing: Bitmap::read(input)?, count: input.u32()? })
    }

    /// Returns the flags.
    pub(super) fn write(&self, out: &mut Output) -> u8 {
        self.channel.write(out);
        self.sequence.write(out);
        out.u32(self.base);
        self.missing.write(out);
        out.u32(self.count);
        0
    }
}
