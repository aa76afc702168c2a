//! The last samples of each instance, in memory that is taken once.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

type KeyHash = Option<[u8; 16]>;

pub(super) struct Sample {
    pub(super) sequence: u64,
    pub(super) key_hash: KeyHash,
    /// From the Unix epoch.
    pub(super) written: Duration,
    pub(super) payload: Vec<u8>,
}

pub(super) struct History {
    /// The oldest first.
    samples: VecDeque<Sample>,
    counts: HashMap<KeyHash, usize>,
    /// Never empty: the last is where the next sample is serialized.
    free: Vec<Vec<u8>>,
    depth: usize,
    /// The last sample's number.
    pub(super) last: u64,
}

impl History {
    pub(super) fn new((depth, samples): (usize, usize), sample_bytes: usize) -> Self {
        Self {
            samples: VecDeque::with_capacity(samples + 1),
            // A table that is at most half full tidies itself in place.
            counts: HashMap::with_capacity(2 * samples + 4),
            free: std::iter::repeat_with(|| Vec::with_capacity(sample_bytes)).take(samples + 1).collect(),
            depth,
            last: 0,
        }
    }

    /// If `fill` fails, nothing has changed.
    pub(super) fn add<E>(
        &mut self,
        key_hash: KeyHash,
        written: Duration,
        fill: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut payload = self.free.pop().unwrap_or_default();
        if let Err(error) = fill(&mut payload) {
            self.free.push(payload);
            return Err(error);
        }
        self.last += 1;
        self.samples.push_back(Sample { sequence: self.last, key_hash, written, payload });
        let count = self.counts.entry(key_hash).and_modify(|count| *count += 1).or_insert(1);
        if *count > self.depth {
            self.remove(self.samples.iter().position(|sample| sample.key_hash == key_hash).unwrap_or(0));
        } else if self.free.is_empty() {
            self.remove(0);
        }
        Ok(())
    }

    fn remove(&mut self, place: usize) {
        let Some(sample) = self.samples.remove(place) else { return };
        match self.counts.get_mut(&sample.key_hash) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = self.counts.remove(&sample.key_hash),
        }
        self.free.push(sample.payload);
    }

    /// The first that it has, from `sequence` on.
    pub(super) fn from(&self, sequence: u64) -> Option<&Sample> {
        self.samples.get(self.samples.partition_point(|sample| sample.sequence < sequence))
    }

    pub(super) fn get(&self, sequence: u64) -> Option<&Sample> {
        self.from(sequence).filter(|sample| sample.sequence == sequence)
    }
}
