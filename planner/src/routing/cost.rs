//! What routing minimises.

use crate::problem::PortId;

/// The price of using a port. It is never below its length in [`super::Distances`].
pub(crate) type Cost<'a> = &'a dyn Fn(PortId) -> i64;

/// Dearer than any detour.
pub(super) const SHARED_LINK: i64 = 1 << 44;
pub(super) const SHARED_BRIDGE: i64 = 1 << 36;
