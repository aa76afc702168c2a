//! The ports that a stream uses.

use std::sync::Arc;

use super::order::topological;
use crate::problem::{NodeId, PortId, StreamId, Topology};

/// The egress ports of one member.
pub(crate) type Tree = Vec<PortId>;

/// The ports that lead to `node`, from the last to the first.
pub(super) fn way_to(tree: &[PortId], mut node: NodeId, topology: &Topology) -> Vec<PortId> {
    let mut way = Vec::new();
    while let Some(&port) =
        tree.iter().find(|&&port| topology.ports[port].peer == node).filter(|_| way.len() < tree.len())
    {
        way.push(port);
        node = topology.ports[port].node;
    }
    way
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct RouteHop {
    pub(crate) port: PortId,
    /// Bit n stands for member n.
    pub(crate) members: u8,
}

/// All members of a stream. A hop comes after every hop that feeds it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Route {
    pub(crate) hops: Vec<RouteHop>,
}

impl Route {
    /// `tree` must list each port after the one that feeds it.
    pub(super) fn of_one(tree: Tree) -> Self {
        Self { hops: tree.into_iter().map(|port| RouteHop { port, members: 1 }).collect() }
    }

    pub(crate) fn crosses(&self, port: PortId) -> bool {
        self.hops.iter().any(|hop| hop.port == port)
    }

    /// `None` if the members would feed one another in a circle.
    pub(crate) fn of(trees: &[Tree], topology: &Topology) -> Option<Self> {
        let mut hops: Vec<RouteHop> = Vec::new();
        for (member, tree) in trees.iter().enumerate() {
            for &port in tree {
                match hops.iter_mut().find(|hop| hop.port == port) {
                    Some(hop) => hop.members |= 1 << member,
                    None => hops.push(RouteHop { port, members: 1 << member }),
                }
            }
        }
        let unordered = Self { hops };
        let order = topological(unordered.hops.len(), |hop| unordered.feeders(hop, topology))?;
        Some(Self { hops: order.into_iter().map(|hop| unordered.hops[hop]).collect() })
    }

    /// The hops whose frames reach hop `index`.
    pub(crate) fn feeders<'a>(
        &'a self,
        index: usize,
        topology: &'a Topology,
    ) -> impl Iterator<Item = usize> + use<'a> {
        let RouteHop { port, members } = self.hops[index];
        let node = topology.ports[port].node;
        (0..self.hops.len()).filter(move |&i| {
            topology.ports[self.hops[i].port].peer == node && self.hops[i].members & members != 0
        })
    }

    pub(crate) fn ports(&self) -> impl Iterator<Item = PortId> + Clone {
        self.hops.iter().map(|hop| hop.port)
    }

    pub(crate) fn way_to(&self, member: usize, listener: NodeId, topology: &Topology) -> Vec<PortId> {
        let tree: Tree =
            self.hops.iter().filter(|hop| hop.members >> member & 1 == 1).map(|hop| hop.port).collect();
        way_to(&tree, listener, topology)
    }
}

/// A stream together with one route for it.
#[derive(Debug, Clone)]
pub(crate) struct RoutedStream {
    pub(crate) stream: StreamId,
    pub(crate) route: Arc<Route>,
}

/// Why a stream has no route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NoRoute {
    Unreachable(NodeId),
    /// The pinned path has no link between these nodes.
    BrokenPath(NodeId, NodeId),
    /// Every further member would share this port's link with the pinned path, needlessly.
    BlockedByPath(PortId),
}
