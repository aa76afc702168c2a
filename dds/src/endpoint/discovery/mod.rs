//! SPDP and SEDP, as the client of servers or by multicast. No I/O.
//!
//! The state is here. `tables` changes what it knows of others, and `protocol` decides when.

mod link;
mod protocol;
mod tables;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Instant;

use self::link::Link;
use super::Options;
use crate::wire::EPROSIMA;
use crate::{
    ByteOrder, Change, Confirmation, EndpointData, Guid, GuidPrefix, ParticipantData, Schedule, StreamConfig,
};

const GROUP: Ipv4Addr = Ipv4Addr::new(239, 255, 0, 1);

/// Clause 9.6.1.
pub(super) fn group_of(domain: u32) -> SocketAddr {
    (GROUP, 7400 + 250 * domain as u16).into()
}

/// Who could give the flows their streams.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Authority {
    Cuc,
    StockServer,
    NoAnswer,
    Multicast,
}

pub(super) struct Configured {
    pub(super) config: StreamConfig,
    pub(super) version: u64,
    /// Its schedule, or while it is pending the one before.
    pub(super) applied: Option<Schedule>,
}

pub(super) struct Discovery {
    own: ParticipantData,
    announcement: Change,
    /// Each with the prefix of whoever answers there.
    servers: Vec<(SocketAddr, Option<GuidPrefix>)>,
    links: BTreeMap<GuidPrefix, Link>,
    /// Our own are in both.
    pub(super) participants: BTreeMap<GuidPrefix, ParticipantData>,
    pub(super) endpoints: BTreeMap<Guid, EndpointData>,
    /// For each endpoint of others, a number that changes when its GUID goes and comes back.
    pub(super) lives: BTreeMap<Guid, u64>,
    last_life: u64,
    /// By their keys.
    pub(super) configs: BTreeMap<[u8; 16], Configured>,
    confirmed: BTreeMap<[u8; 16], Confirmation>,
    pub(super) authority: Authority,
    next_announcement: Instant,
    announcements: u32,
    /// Peers that are new, and should not wait for the next announcement.
    to_greet: BTreeSet<GuidPrefix>,
    /// Whether matches or statuses may differ.
    is_changed: bool,
}

impl Discovery {
    /// It receives at `address`.
    pub(super) fn new(prefix: GuidPrefix, address: SocketAddr, options: &Options, now: Instant) -> Self {
        let mut own = ParticipantData::new(prefix);
        own.domain = Some(options.domain);
        own.lease = options.lease;
        own.metatraffic_unicast = vec![address];
        own.default_unicast = vec![address];
        own.mark_as_takt();
        if !options.servers.is_empty() {
            own.vendor = EPROSIMA;
            let properties = [("PARTICIPANT_TYPE", "CLIENT"), ("DS_VERSION", "2.0")];
            own.properties.extend(properties.map(|(name, value)| (name.to_owned(), value.to_owned())));
        }
        Self {
            announcement: Change::sample(Some(own.guid().into()), own.encode(ByteOrder::Little).into()),
            servers: options.servers.iter().map(|&server| (server, None)).collect(),
            links: BTreeMap::new(),
            participants: [(prefix, own.clone())].into(),
            endpoints: BTreeMap::new(),
            lives: BTreeMap::new(),
            last_life: 0,
            configs: BTreeMap::new(),
            confirmed: BTreeMap::new(),
            authority: if options.servers.is_empty() { Authority::Multicast } else { Authority::NoAnswer },
            next_announcement: now,
            announcements: 0,
            to_greet: BTreeSet::new(),
            is_changed: false,
            own,
        }
    }

    pub(super) fn own(&self) -> &ParticipantData {
        &self.own
    }
}
