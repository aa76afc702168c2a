//! What the routes work on.

use std::sync::Arc;

use super::peers::Peers;
use crate::domain::Sessions;

/// The way to this CNC's domains, and to those of the others.
pub(crate) struct Backend {
    pub(crate) sessions: Arc<Sessions>,
    /// `None` on SQLite.
    pub(crate) peers: Option<Peers>,
}
