//! Scenario in, verified plan out. `docs/timing.md` explains the model behind it.
//!
//! [`plan`] plans a whole scenario, a [`Planner`] keeps a plan while streams come and go, and
//! [`verify`] judges any plan. Nothing here does I/O.

mod admit;
mod booking;
mod choices;
mod demand;
mod derivation;
mod domain;
mod monitor;
mod obstacle;
mod options;
mod order;
mod parallel;
mod place;
mod planner;
mod profile;
mod radio;
mod redundancy;
mod refusal;
mod repair;
mod rhythm;
mod routing;
mod search;
mod shape;
mod smt;
mod solve;
mod time;
mod timetable;
mod timing;
mod topology;
mod verify;

pub use derivation::Derivation;
pub use monitor::{Monitor, Stage};
pub use options::{Engine, Options};
pub use planner::{Changes, Planner, StreamChange, plan};
pub use verify::{Fault, verify};
