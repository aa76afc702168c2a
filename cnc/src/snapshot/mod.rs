//! A domain's revisions as plain values, without I/O.
//!
//! A [`Snapshot`] is the `content` of one revision. The `history` tells what differs between two, and an
//! `undo` leads from one to the one before.

mod content;
mod derivation;
mod history;
mod undo;

pub(crate) use self::content::{Snapshot, StreamRow, differences};
pub(crate) use self::derivation::{DerivationNumber, UnknownDerivation};
pub(crate) use self::history::{Difference, KEPT_REVISIONS, Revision};
pub(crate) use self::undo::Undo;
