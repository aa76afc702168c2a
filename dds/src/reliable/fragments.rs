use super::Change;
use crate::DataFrag;

/// A sample that is being put together. It takes memory for the whole sample at once, so the caller
/// checks [`DataFrag::sample_bytes`] first.
#[derive(Debug)]
pub struct Reassembly {
    bytes: Vec<u8>,
    fragment_bytes: u16,
    has_arrived: Vec<bool>,
    missing: usize,
    key_hash: Option<[u8; 16]>,
    alive: bool,
}

impl Reassembly {
    /// Empty, for the sample of this fragment.
    pub fn new(fragment: &DataFrag) -> Self {
        let DataFrag { sample_bytes, fragment_bytes, .. } = *fragment;
        let missing = sample_bytes.div_ceil(fragment_bytes.into()) as usize;
        let (bytes, has_arrived) = (vec![0; sample_bytes as usize], vec![false; missing]);
        Self { bytes, fragment_bytes, has_arrived, missing, key_hash: None, alive: true }
    }

    /// Returns the sample once it is whole. A fragment that states other sizes than the first is ignored.
    #[must_use]
    pub fn add(&mut self, fragment: &DataFrag) -> Option<Change> {
        if (fragment.sample_bytes as usize, fragment.fragment_bytes)
            != (self.bytes.len(), self.fragment_bytes)
        {
            return None;
        }
        let size = usize::from(self.fragment_bytes);
        let places = self.bytes.chunks_mut(size).zip(&mut self.has_arrived);
        let places = places.skip((fragment.first_fragment as usize).checked_sub(1)?);
        for ((place, has_arrived), part) in places.zip(fragment.payload.chunks(size)) {
            if !*has_arrived && place.len() == part.len() {
                place.copy_from_slice(part);
                (*has_arrived, self.missing) = (true, self.missing - 1);
            }
        }
        // Some stacks put the inline QoS in the first fragment only.
        (self.key_hash, self.alive) = (self.key_hash.or(fragment.key_hash), self.alive && fragment.alive);
        let Self { key_hash, alive, .. } = *self;
        (self.missing == 0).then(|| Change { key_hash, alive, payload: self.bytes[..].into() })
    }

    pub(super) fn size(&self) -> usize {
        self.bytes.len() + self.has_arrived.len()
    }

    pub(super) fn missing(&self) -> impl Iterator<Item = u32> {
        (1..).zip(&self.has_arrived).filter(|(_, has_arrived)| !**has_arrived).map(|(number, _)| number)
    }
}
