//! Starting from a plan that exists.

mod keep;
mod resume;
mod stored;

pub(crate) use keep::keep;
pub(crate) use resume::resume;
