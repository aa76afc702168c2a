//! What discovery does with a submessage and with the time, and what it sends.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::link::{Kind, Link, Subject};
use super::{Authority, Discovery, group_of, tables};
use crate::wire::{Datagram, EPROSIMA};
use crate::{
    ByteOrder, Change, Channel, Confirmation, EntityId, Envelope, Guid, GuidPrefix, Outbox, ParticipantData,
    SequenceNumber, Stamp, Submessage,
};

const FIRST_ANNOUNCEMENTS: u32 = 5;
const FIRST_PERIOD: Duration = Duration::from_millis(100);
const PERIOD_WITHOUT_SERVER: Duration = Duration::from_millis(450);
const PERIOD: Duration = Duration::from_secs(3);

impl Discovery {
    pub(in crate::endpoint) fn handle(&mut self, from: SocketAddr, envelope: &Envelope, now: Instant) {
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

    /// Sends it to every CUC, unless they have it.
    pub(in crate::endpoint) fn confirm(&mut self, key: [u8; 16], confirmation: Confirmation) {
        if self.confirmed.get(&key) != Some(&confirmation) {
            let cucs = self.links.values_mut().filter(|link| link.is_cuc == Some(true));
            cucs.for_each(|link| link.write(Subject::Streams, confirmation.to_change()));
            self.confirmed.insert(key, confirmation);
        }
    }

    /// Ends what has run out. Returns whether matches or statuses may differ since the last call.
    pub(in crate::endpoint) fn settle(&mut self, now: Instant) -> bool {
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
    pub(in crate::endpoint) fn transmit(&mut self, now: Instant) -> Vec<(SocketAddr, Vec<u8>)> {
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
    pub(in crate::endpoint) fn leave(&mut self, now: Instant) -> Vec<(SocketAddr, Vec<u8>)> {
        self.settle(now);
        let farewell = Change::disposal(self.own.guid().into());
        let mut datagrams = self.transmit(now);
        let peers = self.links.values().filter(|link| link.kind == Kind::Peer).map(|link| link.address);
        datagrams.extend(self.audience().chain(peers).map(|to| (to, self.about_us(2, &farewell))));
        datagrams
    }

    pub(in crate::endpoint) fn poll_timeout(&self) -> Instant {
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
