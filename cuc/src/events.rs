//! What the discovery server and the listeners report.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use takt_dds::{EndpointData, Guid, Role};

use crate::announcements::Participant;

#[derive(Debug)]
pub(crate) enum Event {
    /// It is new, or it has changed.
    Alive(Endpoint),
    Gone(Arc<EndpointData>, Source),
    /// `None` once it has ended.
    Subscription(SubscriptionId, Option<Subscription>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    /// Announced to this server.
    Served,
    /// Announced to others.
    Heard,
}

/// A writer or a reader, with its participant.
#[derive(Debug, Clone)]
pub(crate) struct Endpoint {
    pub(crate) data: Arc<EndpointData>,
    pub(crate) participant: Arc<Participant>,
    pub(crate) source: Source,
}

/// A writer and a reader on one topic.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Pair {
    pub(crate) writer: Guid,
    pub(crate) reader: Guid,
}

impl Pair {
    pub(crate) fn of(endpoint: &EndpointData, counterpart: Guid) -> Self {
        match endpoint.role {
            Role::Writer => Self { writer: endpoint.guid, reader: counterpart },
            Role::Reader => Self { writer: counterpart, reader: endpoint.guid },
        }
    }
}

/// A SOME/IP service instance on one host.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ServiceId {
    pub(crate) server: IpAddr,
    pub(crate) service: u16,
    pub(crate) instance: u16,
    pub(crate) major_version: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SubscriptionId {
    pub(crate) service: ServiceId,
    pub(crate) eventgroup: u16,
    pub(crate) client: IpAddr,
    /// Tells parallel subscriptions of one client apart.
    pub(crate) counter: u8,
    pub(crate) listener: SocketAddr,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Subscription {
    /// `None` until an offer has been heard.
    pub(crate) talker: Option<SocketAddr>,
    pub(crate) multicast: Option<SocketAddr>,
    pub(crate) is_tcp: bool,
    /// Whether the server has accepted it; `None` until it answers.
    pub(crate) is_accepted: Option<bool>,
}
