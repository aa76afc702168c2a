//! How a stream is served, and what that means in times. The search and Z3 both build on this.

mod bounds;
mod kinds;
mod timing;

pub(crate) use bounds::{Arrival, Delay, Instant, Release, Terms};
pub(crate) use kinds::{Gating, Origin, Preference, Service};
pub(crate) use timing::{Lag, Tail, Timing, trail};
