//! SPDP and SEDP, as the client of servers or by multicast. No I/O.

mod link;
mod tables;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use self::link::{Kind, Link, Subject};
use super::{Options, limits};
use crate::wire::{Datagram, EPROSIMA};
use crate::{
    ByteOrder, Change, Channel, Confirmation, EndpointData, EntityId, Envelope, Guid, GuidPrefix, Outbox,
    ParticipantData, Schedule, SequenceNumber, Stamp, StreamConfig, Submessage,
};

const GROUP: Ipv4Addr = Ipv4Addr::new(239, 255, 0, 1);
const FIRST_ANNOUNCEMENTS: u32 = 5;
const FIRST_PERIOD: Duration = Duration::from_millis(100);
const PERIOD_WITHOUT_SERVER: Duration = Duration::from_millis(450);
const PERIOD: Duration = Duration::from_secs(3);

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
        (own.domain, own.lease) = (Some(options.domain), options.lease);
        (own.metatraffic_unicast, own.default_unicast) = (vec![address], vec![address]);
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

    /// Adds one of our endpoints, or with `None` removes it.
    pub(super) fn set_own(&mut self, guid: Guid, endpoint: Option<EndpointData>) {
        match endpoint {
            Some(endpoint) => _ = self.endpoints.insert(guid, endpoint),
            None => self.forget(guid),
        }
        self.is_changed = true;
    }

    pub(super) fn handle(&mut self, from: SocketAddr, envelope: &Envelope, now: Instant) {
        let Envelope { source, destination, submessage, .. } = *envelope;
        if source == self.own.prefix || destination.is_some_and(|prefix| prefix != self.own.prefix) {
            return;
        }
        let subject = Subject::of(submessage.channel());
        let stamp = Stamp::of(envelope);
        if stamp.is_some_and(|stamp| self.has_restarted(source, stamp, now)) {
            self.forget(Guid { prefix: source, entity: EntityId::PARTICIPANT });
        }
        if subject == Some(Subject::Participants) && !self.links.contains_key(&source) {
            self.meet(from, envelope, now);
        }
        let Some(link) = self.links.get_mut(&source) else { return };
        link.renew_lease(now);
        if let Some(stamp) = stamp {
            link.note_stamp(stamp, now);
        }
        let Some(subject) = subject else { return };
        let is_server = link.kind == Kind::Server;
        let mut changes = match is_server || subject != Subject::Participants {
            true => link.handle(subject, &submessage, now),
            false => Vec::new(),
        };
        // What a participant says of itself needs no order, and may come outside the reliable protocol.
        if let (Subject::Participants, Submessage::Data(data)) = (subject, submessage) {
            let change = Change::from(&data);
            changes.extend(change.subject().is_ok_and(|guid| guid.prefix == source).then_some(change));
        }
        for change in changes {
            match subject {
                Subject::Participants => self.learn_participant(source, &change, now),
                Subject::Endpoints(role) => self.learn_endpoint(source, role, &change),
                Subject::Streams if is_server => self.learn_config(&change),
                Subject::Streams => {}
            }
        }
    }

    /// For a peer that was found by multicast. Of a client's restart, its server tells.
    fn has_restarted(&self, prefix: GuidPrefix, stamp: Stamp, now: Instant) -> bool {
        self.links.get(&prefix).is_some_and(|link| link.kind == Kind::Peer && link.shows_restart(stamp, now))
            && self.participants.get(&prefix).is_some_and(ParticipantData::is_fast_dds)
    }

    /// Makes a link to the sender of something on SPDP, if it should have one.
    fn meet(&mut self, from: SocketAddr, envelope: &Envelope, now: Instant) {
        let announced = match envelope.submessage {
            Submessage::Data(data) if data.alive => ParticipantData::decode(data.payload).ok(),
            _ => None,
        };
        let announced = announced.filter(|data| data.prefix == envelope.source);
        if self.servers.is_empty() {
            announced.inspect(|data| self.link_to_peer(Kind::Peer, data, now));
            return;
        }
        let is_server =
            |data: &ParticipantData| matches!(data.property("PARTICIPANT_TYPE"), Some("SERVER" | "BACKUP"));
        if !announced.as_ref().is_some_and(is_server)
            && !matches!(envelope.submessage, Submessage::Heartbeat(_))
        {
            return;
        }
        // A stock server sends from another port than its own, and one of version 3 may come back with a new GUID.
        let is_silent = |prefix: &Option<GuidPrefix>| {
            prefix.and_then(|prefix| self.links.get(&prefix)).is_none_or(|link| link.end_of_lease() <= now)
        };
        let locators = announced.as_ref().map_or(&[][..], |data| &data.metatraffic_unicast);
        let fitness = |(address, prefix): &(SocketAddr, Option<GuidPrefix>)| match address {
            _ if *address == from || locators.contains(address) => Some(0),
            _ if !is_silent(prefix) => None,
            _ if address.ip() == from.ip() => Some(1),
            _ => locators.iter().any(|locator| locator.port() == address.port()).then_some(2),
        };
        let best = self
            .servers
            .iter()
            .enumerate()
            .filter_map(|(place, server)| Some((fitness(server)?, place)))
            .min();
        let Some((address, prefix)) = best.map(|(_, place)| &mut self.servers[place]) else { return };
        let mut link = Link::new(Kind::Server, *address, true, now);
        link.write(Subject::Participants, self.announcement.clone());
        if let Some(predecessor) = prefix.replace(envelope.source).and_then(|old| self.links.remove(&old)) {
            link.inherit(predecessor, now);
        }
        self.links.insert(envelope.source, link);
    }

    fn link_to_peer(&mut self, kind: Kind, data: &ParticipantData, now: Instant) {
        let own_address = self.own.default_unicast[0].ip();
        if let Some(address) = super::matching::nearest(&data.metatraffic_unicast, own_address)
            && data.domain.is_none_or(|domain| Some(domain) == self.own.domain)
            && data.domain_tag.is_empty()
            && self.links.len() < limits::PARTICIPANTS
            && !self.links.contains_key(&data.prefix)
        {
            self.links.insert(data.prefix, Link::new(kind, address, data.is_fast_dds(), now));
            self.to_greet.insert(data.prefix);
        }
    }

    /// Sends it to every CUC, unless they have it.
    pub(super) fn confirm(&mut self, key: [u8; 16], confirmation: Confirmation) {
        if self.confirmed.get(&key) != Some(&confirmation) {
            let cucs = self.links.values_mut().filter(|link| link.is_cuc == Some(true));
            cucs.for_each(|link| link.write(Subject::Streams, confirmation.to_change()));
            self.confirmed.insert(key, confirmation);
        }
    }

    /// Ends what has run out. Returns whether matches or statuses may differ since the last call.
    pub(super) fn settle(&mut self, now: Instant) -> bool {
        let is_over =
            |link: &Link| link.is_overrun() || link.kind == Kind::Peer && link.end_of_lease() <= now;
        let over: Vec<_> =
            self.links.iter().filter(|(_, link)| is_over(link)).map(|(&prefix, _)| prefix).collect();
        for prefix in over {
            self.links.remove(&prefix);
            self.forget(Guid { prefix, entity: EntityId::PARTICIPANT });
        }
        let stale: Vec<_> =
            self.links.iter_mut().map(|(&prefix, link)| (prefix, link.take_stale(now))).collect();
        for (teller, guids) in stale {
            guids.into_iter().for_each(|guid| self.retract(teller, guid, now));
        }
        let answering = self.links.values().filter(|link| link.end_of_lease() > now);
        let authority = match answering.filter_map(|link| link.is_cuc).max() {
            _ if self.servers.is_empty() => Authority::Multicast,
            Some(true) => Authority::Cuc,
            Some(false) => Authority::StockServer,
            None => Authority::NoAnswer,
        };
        let is_changed = std::mem::take(&mut self.is_changed);
        for (&prefix, link) in
            self.links.iter_mut().filter(|(_, link)| is_changed || link.needs_announcements)
        {
            // The server decides when two ends may meet, and has done so once it names the other.
            let introduced = || tables::of_participant(&self.endpoints, prefix);
            let is_aside = link.kind == Kind::Aside;
            link.announce(tables::of_participant(&self.endpoints, self.own.prefix).filter(|own| {
                !is_aside || introduced().any(|other| other.topic == own.topic && other.role != own.role)
            }));
        }
        std::mem::replace(&mut self.authority, authority) != authority || is_changed
    }

    #[must_use]
    pub(super) fn transmit(&mut self, now: Instant) -> Vec<(SocketAddr, Vec<u8>)> {
        let mut datagrams = Vec::new();
        let greeted = std::mem::take(&mut self.to_greet);
        let mut audience: Vec<_> =
            greeted.iter().filter_map(|prefix| Some(self.links.get(prefix)?.address)).collect();
        if self.next_announcement <= now {
            self.announcements = self.announcements.saturating_add(1);
            let is_missed = |(_, prefix): &(_, Option<GuidPrefix>)| {
                prefix
                    .and_then(|prefix| self.links.get(&prefix))
                    .is_none_or(|link| link.end_of_lease() <= now)
            };
            let period = match self.servers.iter().any(is_missed) {
                _ if self.announcements < FIRST_ANNOUNCEMENTS => FIRST_PERIOD,
                true => PERIOD_WITHOUT_SERVER,
                false => PERIOD,
            };
            self.next_announcement = now + period.min(self.own.lease / 5);
            audience.extend(self.audience());
        }
        let announcement = self.about_us(1, &self.announcement);
        datagrams.extend(audience.into_iter().map(|to| (to, announcement.clone())));
        for (&prefix, link) in &mut self.links {
            let mut head = head(&self.own);
            head.address_to(prefix);
            let mut outbox = Outbox::after(head);
            link.transmit(now, &mut outbox);
            datagrams.extend(outbox.into_datagrams().into_iter().map(|datagram| (link.address, datagram)));
        }
        datagrams
    }

    /// Its last datagrams. Nothing acknowledges them.
    pub(super) fn leave(&mut self, now: Instant) -> Vec<(SocketAddr, Vec<u8>)> {
        self.settle(now);
        let (farewell, mut datagrams) = (Change::disposal(self.own.guid().into()), self.transmit(now));
        let peers = self.links.values().filter(|link| link.kind == Kind::Peer).map(|link| link.address);
        datagrams.extend(self.audience().chain(peers).map(|to| (to, self.about_us(2, &farewell))));
        datagrams
    }

    pub(super) fn poll_timeout(&self) -> Instant {
        self.links.values().filter_map(Link::poll_timeout).fold(self.next_announcement, Instant::min)
    }

    fn audience(&self) -> impl Iterator<Item = SocketAddr> {
        let group = self.own.domain.filter(|_| self.servers.is_empty()).map(group_of);
        let aside = self.links.values().filter(|link| link.kind == Kind::Aside).map(|link| link.address);
        self.servers.iter().map(|&(address, _)| address).chain(group).chain(aside)
    }

    fn about_us(&self, sequence: u64, change: &Change) -> Vec<u8> {
        let mut datagram = head(&self.own);
        datagram.push(&Submessage::Data(change.as_data(Channel::PARTICIPANTS, SequenceNumber(sequence))));
        datagram.bytes().to_vec()
    }
}

fn head(own: &ParticipantData) -> Datagram {
    match own.vendor {
        EPROSIMA => Datagram::for_a_server(own.prefix),
        _ => Datagram::new(own.prefix, ByteOrder::Little, 0),
    }
}
