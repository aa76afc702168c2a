//! What a participant's announcement implies.

use std::net::SocketAddr;
use std::ops::Deref;

use takt_dds::ParticipantData;

use crate::fault::Fault;

/// Above this domain the standard ports reach Linux's ephemeral range, where a port says nothing.
const HIGHEST_DOMAIN_BY_PORT: u16 = 101;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It hears of others only from the server, and only of those on its topics.
    Client,
    /// It hears of everything.
    SuperClient,
    /// It speaks plain SPDP, as Cyclone does, and exchanges endpoints directly with each peer it knows.
    Peer,
}

/// Whether the clients of a server are kept to their DDS domains.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Domains {
    Apart,
    /// A client is of every domain, as at the stock server.
    Merged,
}

#[derive(Debug)]
pub(crate) struct Participant {
    data: ParticipantData,
    pub(crate) kind: Kind,
    /// `None` goes with every domain.
    pub(crate) dds_domain: Option<u32>,
}

impl Deref for Participant {
    type Target = ParticipantData;

    fn deref(&self) -> &ParticipantData {
        &self.data
    }
}

impl Participant {
    pub(crate) fn new(data: ParticipantData, domains: Domains) -> Self {
        let kind = match data.property("PARTICIPANT_TYPE") {
            Some("CLIENT") => Kind::Client,
            Some("SUPER_CLIENT" | "SERVER" | "BACKUP") => Kind::SuperClient,
            None if data.is_fast_dds() => Kind::Client,
            _ => Kind::Peer,
        };
        let is_kept_apart = kind == Kind::Peer || domains == Domains::Apart;
        Self {
            dds_domain: data.domain.or_else(|| domain_by_ports(&data)).filter(|_| is_kept_apart),
            kind,
            data,
        }
    }

    pub(crate) fn shares_domain_with(&self, other: &Self) -> bool {
        self.dds_domain.zip(other.dds_domain).is_none_or(|(a, b)| a == b)
            && self.domain_tag == other.domain_tag
    }

    /// Fast DDS 3 takes up no endpoint of a type that is new to it until the server has explained the type.
    pub(crate) fn asks_the_server_for_types(&self) -> bool {
        self.kind != Kind::Peer && self.looks_up_types && self.domain.is_some()
    }

    /// A secure participant is not turned away, because its governance may leave some topics open.
    pub(crate) fn check_security(&self) -> Result<(), Fault> {
        if self.is_secure { Err(Fault::Secure(self.prefix)) } else { Ok(()) }
    }

    pub(crate) fn needs_a_server(&self) -> bool {
        self.kind != Kind::Peer && self.property("PARTICIPANT_TYPE").is_some()
    }
}

/// Fast DDS 2 announces no domain, but by default its two ports follow from it (clause 9.6.1.1).
fn domain_by_ports(data: &ParticipantData) -> Option<u32> {
    let by_port = |locators: &[SocketAddr], first_port: u16| {
        let offset = locators.first()?.port().checked_sub(first_port)?;
        (offset % 2 == 0 && offset % 250 < 240).then_some(offset / 250)
    };
    let domain = by_port(&data.metatraffic_unicast, 7410)?;
    (domain <= HIGHEST_DOMAIN_BY_PORT && by_port(&data.default_unicast, 7411) == Some(domain))
        .then_some(domain.into())
}
