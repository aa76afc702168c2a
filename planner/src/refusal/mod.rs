//! Why a stream is not in the plan: by a proof where there is one, and else by what stood in its way.

mod alone;
mod limits;
mod overload;
mod words;

pub(crate) use alone::{fails_alone, no_way};
pub(crate) use overload::Overloads;
pub(crate) use words::{ConflictSource, advise, explain, some_of};
