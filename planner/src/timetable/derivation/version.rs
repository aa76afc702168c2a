//! The versions of the rule, which differ in what they assume of a network.

use std::borrow::Cow;

use takt_model::{Capabilities, Network, Node, Profile};
use takt_verifier::{Cause, Fault};

/// A version of the rule that turns reservations into gate lists.
///
/// Whoever stores reservations without their gate lists stores this beside them. A released version never
/// changes, so a running network keeps its gate lists. A better rule is a new version, for new plans.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Derivation {
    /// Each window is one entry, and every queue without windows is open between them. It takes every gate
    /// to look ahead, and knows nothing of memory, tables or the frames of gPTP. Its plans for an SJA1110
    /// therefore do not pass the verifier.
    V1,
    /// As [`Self::V1`], within all that the devices can do: with guard bands where they do not look ahead.
    V2,
}

/// The profiles that [`Derivation::V1`] knows.
const FIRST_PROFILES: [Profile; 3] = [Profile::Generic, Profile::Sja1110, Profile::Linux];

impl Derivation {
    /// The version that a new [`Planner`](crate::Planner) uses.
    pub const LATEST: Self = Self::V2;

    /// The number under which it is stored.
    pub fn number(self) -> u32 {
        match self {
            Self::V1 => 1,
            Self::V2 => 2,
        }
    }

    /// The version with that number, unless only a later release knows it.
    pub fn from_number(number: u32) -> Option<Self> {
        [Self::V1, Self::V2].into_iter().find(|version| version.number() == number)
    }

    /// This version, or the latest if the network states something that this one would ignore.
    pub(crate) fn for_network(self, network: &Network) -> Self {
        let is_known = |node: &Node| {
            FIRST_PROFILES.contains(&node.profile)
                && node.gate_lookahead.is_none()
                && node.buffer_bytes.is_none()
                && node.capabilities.is_none()
                && node.shapers.is_none()
        };
        let knows_all = network.shapers.is_none()
            && network.nodes.iter().all(is_known)
            && network.links.iter().all(|link| link.best_effort_mbps.is_none());
        if knows_all { self } else { Self::LATEST }
    }

    /// The network as this version sees it. It is planned and proven for that.
    pub(crate) fn assumed(self, network: &Network) -> Cow<'_, Network> {
        if self != Self::V1 {
            return Cow::Borrowed(network);
        }
        let mut assumed = network.clone();
        assumed.gptp = None;
        for node in &mut assumed.nodes {
            node.capabilities = Some(Box::new(of_gate_lists(&node.effective_capabilities())));
            node.profile = Profile::Generic;
            node.max_gate_entries = None;
            node.reported = None;
        }
        Cow::Owned(assumed)
    }

    /// Whether a plan of this version must be free of such a fault. One that was stored must open even
    /// if the verifier has learnt to find more since.
    pub(crate) fn answers_for(self, fault: &Fault) -> bool {
        self != Self::V1 || !matches!(fault.cause, Cause::Setting(_))
    }
}

/// Only the limits on the form of gate lists.
fn of_gate_lists(can: &Capabilities) -> Capabilities {
    let mut kept = Capabilities::default();
    kept.software_gates = can.software_gates;
    kept.tick_ns = can.tick_ns;
    kept.shortest_entry_bytes = can.shortest_entry_bytes;
    kept.longest_entry_ns = can.longest_entry_ns;
    kept.longest_cycle_ns = can.longest_cycle_ns;
    kept.max_gate_entries = can.max_gate_entries;
    kept.max_chip_gate_entries = can.max_chip_gate_entries;
    kept.max_gated_ports = can.max_gated_ports;
    kept.shared_schedule = can.shared_schedule;
    kept
}
