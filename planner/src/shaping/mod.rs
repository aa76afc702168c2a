//! Planning a network that has shapers.
//!
//! `mechanism` says which streams try windows first. Each of the others gets a `first_share`: a route, a
//! queue and a pace. The verifier then judges the `trial`. `tuning` applies the `remedies`, made of `moves`,
//! that bring it closer to a plan that holds, and where none does, `wandering` tries chance. `eviction` takes
//! out what cannot be helped. That is tried again alone, and at last gets a `refusal` and an `offer`.
//! `admission` runs these steps.
//!
//! A *review* is one judgement of the draft by the verifier. *Badness* says how far its faults are from none.

mod admission;
mod eviction;
mod first_share;
mod mechanism;
mod moves;
mod offer;
mod refusal;
mod remedies;
mod trial;
mod tuning;
mod wandering;

pub(crate) use admission::{decide_all, decide_one, settle_removals};
