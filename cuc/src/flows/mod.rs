//! From endpoints to flows and their needs.

mod compatibility;
mod habits;
mod hints;
mod matcher;
mod needs;
pub(crate) mod plain;
mod rules;
mod subscriptions;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, SocketAddr};

pub(crate) use compatibility::Mismatch;
pub(crate) use habits::{Habits, is_housekeeping};
pub(crate) use hints::Hints;
pub(crate) use matcher::Matcher;
pub(crate) use needs::Needs;
pub(crate) use rules::Rules;
use serde::Serialize;

use crate::events::{Pair, SubscriptionId};
use crate::measure::Sender;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FlowId {
    Discovered(Pair),
    Subscribed(SubscriptionId),
    /// By its talker and its destination.
    Plain(IpAddr, SocketAddr),
    /// By its place in the FlowInfo document.
    Imported(usize),
}

impl FlowId {
    /// Whose samples are the flow's.
    pub(crate) fn sender(self) -> Option<Sender> {
        match self {
            Self::Discovered(pair) => Some(Sender::Writer(pair.writer)),
            Self::Subscribed(id) => Some(Sender::Service(id.service.server, id.service.service)),
            Self::Plain(talker, _) => Some(Sender::Host(talker)),
            Self::Imported(_) => None,
        }
    }
}

pub(crate) type Pairing = Result<Flow, Box<Unmatched>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) enum Protocol {
    #[serde(rename = "dds")]
    Dds,
    #[serde(rename = "someip")]
    SomeIp,
    #[serde(rename = "someip")]
    SomeIpOverTcp,
    /// Without discovery.
    #[serde(rename = "udp")]
    Udp,
}

/// The samples of one writer on their way to one reader, or the events of one subscription.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Flow {
    pub(crate) protocol: Protocol,
    pub(crate) topic: String,
    pub(crate) dds_domain: Option<u32>,
    pub(crate) talker: End,
    pub(crate) listener: End,
    /// The group to which it is sent, if not to the listener alone.
    pub(crate) multicast: Option<SocketAddr>,
    /// Whether its discovery went past the server.
    pub(crate) is_heard: bool,
    /// As announced and stated, without what has been measured.
    pub(crate) needs: Needs,
    pub(crate) habits: Habits,
    /// What was stated and could not be used.
    pub(crate) warnings: Vec<String>,
}

/// Two ends of one topic between which nothing flows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Unmatched {
    pub(crate) protocol: Protocol,
    pub(crate) topic: String,
    pub(crate) talker: End,
    pub(crate) listener: End,
    pub(crate) mismatch: Mismatch,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct End {
    /// Empty in SOME/IP.
    pub(crate) guid: String,
    /// Where it receives.
    pub(crate) addresses: Vec<SocketAddr>,
}
