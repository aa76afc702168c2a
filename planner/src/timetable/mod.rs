//! Which windows are taken, where a new one can go, and the gate lists that follow.

mod best_effort;
mod busy;
mod derivation;
mod gaps;
mod journal;
mod loads;
mod obstacle;
mod port;
mod room;
mod table;

pub(crate) use best_effort::best_effort;
pub use derivation::Derivation;
pub(crate) use derivation::gate_lists;
pub(crate) use journal::Mark;
pub(crate) use loads::{Loads, RecordedLoads};
pub(crate) use obstacle::Obstacle;
pub(crate) use port::{GateWindow, Turn};
pub(crate) use table::Timetable;
