//! Samples that are incomplete, or wait for an earlier one. Its memory is taken once.

use std::time::Duration;

use crate::endpoint::limits;
use crate::{Guid, Reassembly, SequenceSet};

pub(super) struct Held {
    pub(super) writer: Guid,
    pub(super) sequence: u64,
    pub(super) written: Option<Duration>,
    pub(super) sample: Reassembly,
}

pub(super) struct Pool {
    /// In the order in which they began.
    held: Vec<Held>,
    free: Vec<Reassembly>,
    /// The largest that it takes.
    pub(super) sample_bytes: usize,
}

impl Pool {
    pub(super) fn new(sample_bytes: usize) -> Self {
        let count = (limits::REASSEMBLY_BYTES / sample_bytes).clamp(4, SequenceSet::SPAN as usize);
        let free = std::iter::repeat_with(|| Reassembly::with_room(sample_bytes)).take(count).collect();
        Self { held: Vec::with_capacity(count), free, sample_bytes }
    }

    pub(super) fn of(&self, writer: Guid) -> impl Iterator<Item = &Held> {
        self.held.iter().filter(move |held| held.writer == writer)
    }

    pub(super) fn get(&mut self, writer: Guid, sequence: u64) -> Option<&mut Held> {
        self.held.iter_mut().find(|held| (held.writer, held.sequence) == (writer, sequence))
    }

    /// If none is free, an urgent sample takes the place of the oldest.
    pub(super) fn take(&mut self, writer: Guid, sequence: u64, is_urgent: bool) -> Option<&mut Held> {
        let sample = self.free.pop().or_else(|| is_urgent.then(|| self.held.remove(0).sample))?;
        self.held.push(Held { writer, sequence, written: None, sample });
        self.held.last_mut()
    }

    /// Frees what a writer has below `sequence`.
    pub(super) fn free_below(&mut self, writer: Guid, sequence: u64) {
        let ended = self.held.extract_if(.., |held| held.writer == writer && held.sequence < sequence);
        self.free.extend(ended.map(|held| held.sample));
    }
}
