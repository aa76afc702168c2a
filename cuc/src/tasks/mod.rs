//! What runs once the CUC has started. Each task owns its sockets, files and timers, and meets the others
//! only in [`Shared`](crate::shared::Shared).

mod cnc;
mod discovery;
mod mirror;
mod reload;
mod saving;
mod tap;

pub(crate) use cnc::Client;
pub(crate) use discovery::Socket;
pub use mirror::Mirror;
pub(crate) use mirror::{Hearing, start_hearing};
pub(crate) use reload::{follow_rules, version_of};
pub(crate) use saving::{save_flow_info, save_learned};
pub(crate) use tap::tap;
