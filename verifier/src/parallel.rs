//! Work on all cores, with results in the order of the input.

use rayon::prelude::*;

/// Below this many items, waking other threads costs more than it saves.
const WORTH_IT: usize = 256;

pub(crate) fn map<T: Sync, U: Send>(items: &[T], work: impl Fn(&T) -> U + Sync + Send) -> Vec<U> {
    if items.len() < WORTH_IT {
        items.iter().map(work).collect()
    } else {
        items.par_iter().map(work).collect()
    }
}
