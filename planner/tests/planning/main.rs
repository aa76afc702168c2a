//! One program for all of the planner's tests, since each is optimised and would compile the model's readers again.

mod awkward;
mod budgets;
mod cases;
mod chips;
mod churn;
mod exhaustive;
mod failures;
mod fields;
mod lanes;
mod properties;
mod shaped;
mod shaped_bounds;
mod shaped_properties;
mod support;
mod verifier;
mod wireless;
