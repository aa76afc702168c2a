//! Drives a domain's devices to its plan, all or none, and knows how far they are.
//!
//! An `endpoint` keeps the session with one server. The `coordinator` decides what they should
//! run, and has a `transaction` bring them there. The `tally` sums what the devices count, and the
//! `topology` is what they see of their cables. A [`Rollout`] is the `handle` on all of that.

mod access;
mod change_time;
mod connection;
mod coordinator;
mod endpoint;
mod handle;
mod metrics;
mod obstacles;
mod progress;
mod route;
mod status;
mod stream_metrics;
mod tally;
mod topology;
mod transaction;
mod warnings;

pub use self::access::AgentAccess;
pub(crate) use self::handle::{Changes, Rollout};
pub(crate) use self::metrics::RolloutMetrics;
pub(crate) use self::progress::Commit;
pub(crate) use self::status::RolloutReport;
pub(crate) use self::topology::Topology;
