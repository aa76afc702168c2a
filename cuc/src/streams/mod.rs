//! From flows to the streams that carry them.
//!
//! `framing` turns a sample into frames, and `load` a writer into frames in each period. `sharing`
//! finds the ways to put the loads of one port together, and `merge` makes a stream of one way.

mod framing;
mod load;
mod merge;
mod sharing;
mod statics;
mod stations;

pub(crate) use framing::{FRAGMENT_WARNING, is_fragmented};
pub(crate) use load::traffic_of;
pub(crate) use merge::{Proposal, Terms, Withheld, propose};
pub(crate) use statics::{check_owner, read_static};
pub(crate) use stations::{Route, RouteError, Stations, from_any_port};
use takt_model::Nanos;

use crate::flows::{Flow, Needs};

/// The first device that puts a talker's frames into their stream, and what it does with excess.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edge {
    /// A bridge. It can only drop, and does not know IP fragments.
    Bridge,
    /// An agent at the station, which a rule has asked to drop.
    Drops,
    /// An agent at the station.
    Demotes,
}

/// A flow to a port, with its needs as they are now known.
#[derive(Clone, Copy)]
pub(crate) struct Member<'a> {
    pub(crate) flow: &'a Flow,
    pub(crate) needs: &'a Needs,
    pub(crate) route: &'a Route,
}

/// All that is known to go from one station to one port of another, or to one multicast group.
pub(crate) struct Port<'a> {
    pub(crate) members: Vec<Member<'a>>,
    /// The periods of the reliable flows in the other direction, whose ACKNACKs come here.
    pub(crate) acknowledged: Vec<Option<Nanos>>,
    pub(crate) edge: Edge,
    /// What counted excess has added.
    pub(crate) spare_frames: u32,
}
