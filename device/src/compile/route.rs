//! One admitted stream on its way through the network.

use std::collections::BTreeSet;

use takt_model::{Excess, Hop, Link, Nanos, Node, NodeKind, PortName, Reservation, Schedule, Stream};

/// A hop, with the port and the node at the far end of its link.
pub(super) struct Leg<'a> {
    pub hop: &'a Hop,
    pub link: &'a Link,
    pub arrival: &'a PortName,
    pub next: &'a Node,
}

impl Leg<'_> {
    /// Whether a member stream that arrives by this leg leaves by `onward`.
    pub(super) fn feeds(&self, onward: &Self) -> bool {
        self.hop.members.iter().any(|member| onward.hop.members.contains(member))
    }
}

/// A stream with its schedule, and the links and nodes that the schedule names.
pub(super) struct Route<'a> {
    pub stream: &'a Stream,
    pub schedule: &'a Schedule,
    /// Other planners' plans have none.
    pub reservation: Option<&'a Reservation>,
    /// What the edge really does, which may be less than the stream asks for.
    pub excess: Excess,
    pub sync_error: Nanos,
    pub legs: Vec<Leg<'a>>,
}

impl Route<'_> {
    pub(super) fn bridges(&self) -> BTreeSet<&str> {
        let reached = self.legs.iter().map(|leg| leg.next);
        reached.filter(|node| node.kind == NodeKind::Bridge).map(|node| node.name.as_str()).collect()
    }

    pub(super) fn entering(&self, node: &str) -> impl Iterator<Item = &Leg<'_>> {
        self.legs.iter().filter(move |leg| leg.next.name == node)
    }

    pub(super) fn leaving(&self, node: &str) -> impl Iterator<Item = &Leg<'_>> {
        self.legs.iter().filter(move |leg| leg.hop.port.node() == node)
    }
}
