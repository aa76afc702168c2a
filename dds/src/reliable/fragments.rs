use crate::{Change, Data, DataFrag};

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
    /// Smaller fragments would need more memory for their marks than [`Self::with_room`] sets aside.
    pub(crate) const SMALLEST_FRAGMENT: usize = 64;

    /// Empty, for the sample of this fragment.
    pub fn new(fragment: &DataFrag) -> Self {
        let mut this = Self::with_room(0);
        this.restart(fragment);
        this
    }

    /// It serves one sample after another, and allocates for none of up to `bytes`.
    pub(crate) fn with_room(bytes: usize) -> Self {
        let has_arrived = Vec::with_capacity(bytes.div_ceil(Self::SMALLEST_FRAGMENT));
        let bytes = Vec::with_capacity(bytes);
        Self { bytes, fragment_bytes: 0, has_arrived, missing: 0, key_hash: None, alive: true }
    }

    pub(crate) fn restart(&mut self, fragment: &DataFrag) {
        let DataFrag { sample_bytes, fragment_bytes, .. } = *fragment;
        self.fragment_bytes = fragment_bytes;
        self.key_hash = None;
        self.alive = true;
        self.missing = sample_bytes.div_ceil(fragment_bytes.into()) as usize;
        self.bytes.resize(sample_bytes as usize, 0);
        self.has_arrived.clear();
        self.has_arrived.resize(self.missing, false);
    }

    /// Takes a sample that came whole.
    pub(crate) fn fill(&mut self, data: &Data) {
        self.fragment_bytes = 0;
        self.missing = 0;
        self.key_hash = data.key_hash;
        self.alive = data.alive;
        self.has_arrived.clear();
        self.bytes.clear();
        self.bytes.extend_from_slice(data.payload);
    }

    /// Returns the sample once it is whole. A fragment that states other sizes than the first is ignored.
    #[must_use]
    pub fn add(&mut self, fragment: &DataFrag) -> Option<Change> {
        self.insert(fragment)?;
        let Self { key_hash, alive, .. } = *self;
        self.is_whole().then(|| Change { key_hash, alive, payload: self.bytes[..].into() })
    }

    /// `None` if the fragment states other sizes than the first.
    pub(crate) fn insert(&mut self, fragment: &DataFrag) -> Option<()> {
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
                *has_arrived = true;
                self.missing -= 1;
            }
        }
        // Some stacks put the inline QoS in the first fragment only.
        self.key_hash = self.key_hash.or(fragment.key_hash);
        self.alive = self.alive && fragment.alive;
        Some(())
    }

    pub(crate) fn fragments(&self) -> u32 {
        self.has_arrived.len() as u32
    }

    pub(crate) fn missing_count(&self) -> u32 {
        self.missing as u32
    }

    /// A sample's first fragment is 1.
    pub(crate) fn lacks(&self, number: u32) -> bool {
        self.has_arrived.get((number as usize).wrapping_sub(1)) == Some(&false)
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.missing == 0
    }

    /// `None` for the end of an instance.
    pub(crate) fn payload(&self) -> Option<&[u8]> {
        self.alive.then_some(&self.bytes)
    }

    pub(super) fn size(&self) -> usize {
        self.bytes.len() + self.has_arrived.len()
    }

    pub(crate) fn missing(&self) -> impl Iterator<Item = u32> {
        (1..).zip(&self.has_arrived).filter(|(_, has_arrived)| !**has_arrived).map(|(number, _)| number)
    }
}
