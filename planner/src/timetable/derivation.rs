//! The versions of the rule that turns reservations into gate lists.

use takt_model::GateList;

use super::table::Timetable;
use crate::problem::{PortId, Topology};

/// A version of the rule that turns reservations into gate lists.
///
/// Whoever stores reservations without their gate lists stores this beside them. A released version never
/// changes, so a running network keeps its gate lists. A better rule is a new version, for new plans.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Derivation {
    /// Each window is one entry, and every queue without windows is open between them.
    V1,
}

impl Derivation {
    /// The version that a new [`Planner`](crate::Planner) uses.
    pub const LATEST: Self = Self::V1;

    /// The number under which it is stored.
    pub fn number(self) -> u32 {
        match self {
            Self::V1 => 1,
        }
    }

    /// The version with that number, unless only a later release knows it.
    pub fn from_number(number: u32) -> Option<Self> {
        [Self::V1].into_iter().find(|version| version.number() == number)
    }

    /// `None` for a port without windows.
    pub(crate) fn gate_list(self, table: &Timetable, topology: &Topology, port: PortId) -> Option<GateList> {
        match self {
            Self::V1 => super::first_derivation::gate_list(table, topology, port),
        }
    }
}
