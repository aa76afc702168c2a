//! What the streams take of a bridge: its frame memory and its tables.
//!
//! `memory` says when each stream's frames are in a bridge, and `peak` how many of them can be there at once.
//! `tables` counts entries. The `ledger` keeps rough totals of both, so that most changes need neither.

mod ledger;
mod memory;
mod peak;
mod shortage;
mod tables;

pub(crate) use ledger::Ledger;
pub use memory::{Buffer, QueueBacklog};
pub(crate) use memory::{buffer, check_queues};
pub use shortage::{Resource, Shortage};
pub use tables::TableUse;
pub(crate) use tables::table_use;
