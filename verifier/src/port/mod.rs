//! Everything that meets at one egress port.
//!
//! `phased` passes each stream as if it were alone, and `contention` adds the wait behind others. A queue
//! whose traffic has no known phase gets the wider bound of `any_phase`. Those bounds know only
//! the streams, so `exposure` shows that nothing else gets in their way. `unscheduled` checks what is left.

mod any_phase;
mod closing;
mod contention;
mod exposure;
mod fault;
mod gate;
mod gates;
mod inflow;
mod phased;
mod unscheduled;

pub(crate) use closing::{Closing, UNPREEMPTABLE_BYTES};
pub(crate) use exposure::{Spill, check_exposure, check_short_windows};
pub use fault::QueueFault;
pub(crate) use gate::{Cycle, Window};
pub(crate) use gates::{Departures, Gates};
pub(crate) use unscheduled::{best_effort_share, check_best_effort, check_unscheduled};
