//! Up to 256 numbers from a base on, as the sets of sequence and fragment numbers have them.

use super::cdr::{Input, Output};
use crate::Malformed;

pub(super) const SPAN: u64 = 256;

/// Of offsets from the base.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Bitmap {
    words: [u32; 8],
    /// How many numbers it speaks of.
    pub(super) bits: u32,
}

impl Bitmap {
    /// Leaves out the members that are below the base or too far above it.
    pub(super) fn new(base: u64, members: impl Iterator<Item = u64>) -> Self {
        let (mut words, mut bits) = ([0; 8], 0);
        for offset in members.filter_map(|member| member.checked_sub(base)).filter(|&offset| offset < SPAN) {
            words[offset as usize / 32] |= bit(offset);
            bits = bits.max(offset as u32 + 1);
        }
        Self { words, bits }
    }

    pub(super) fn offsets(self) -> impl Iterator<Item = u64> {
        let words = self.words.into_iter().zip((0..SPAN).step_by(32)).filter(|&(word, _)| word != 0);
        words.flat_map(|(word, first)| (first..first + 32).filter(move |&offset| word & bit(offset) != 0))
    }

    pub(super) fn read(input: &mut Input) -> Result<Self, Malformed> {
        let bits = input.u32()?;
        if u64::from(bits) > SPAN {
            return Err(Malformed::Invalid("the size of a number set"));
        }
        let mut words = [0; 8];
        for (word, start) in words.iter_mut().zip((0..bits).step_by(32)) {
            // The bits beyond the stated size are undefined.
            *word = input.u32()? & !u32::MAX.unbounded_shr(bits - start);
        }
        Ok(Self { words, bits })
    }

    pub(super) fn write(self, out: &mut Output) {
        out.u32(self.bits);
        self.words[..self.bits.div_ceil(32) as usize].iter().for_each(|&word| out.u32(word));
    }
}

fn bit(offset: u64) -> u32 {
    0x8000_0000 >> (offset % 32)
}
