//! Placing one stream around the others.
//!
//! `admit` tries a few routes. For each, `choices` lists shapes with the `periods` of their gates, and
//! `fit` looks for their times.

mod admit;
mod choices;
mod context;
mod fit;
mod periods;
mod unplaced;

pub(crate) use admit::{Admitter, Aim, Style};
pub(crate) use choices::{Choice, choices};
pub(crate) use context::Context;
pub(crate) use fit::Waiting;
pub(crate) use periods::GatePeriods;
pub(crate) use unplaced::Unplaced;
