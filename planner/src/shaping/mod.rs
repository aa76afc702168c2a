//! Planning a network that has shapers.
//!
//! `mechanism` says which streams try windows first. Each of the others gets a `first_share`: a route, a
//! queue and a pace. The verifier then judges the `trial`, and `tuning` applies the `remedies` that bring it
//! closer to a plan that holds. Where none does, `wandering` tries chance. What cannot be helped is evicted, tried again alone, and at last gets a
//! `refusal` and an `offer`. `admission` runs these steps.

mod admission;
mod first_share;
mod mechanism;
mod offer;
mod refusal;
mod remedies;
mod trial;
mod tuning;
mod wandering;

pub(crate) use admission::{decide_all, decide_one, settle_removals};
