//! The server's conversation with one participant.
//!
//! Each client has its own writers, so it hears only of its peers, and a slow one delays no other.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use takt_dds::{
    ByteOrder, Change, Channel, Duplex, EndpointData, EntityId, Guid, GuidPrefix, Origin, Outbox,
    ParticipantData, Role, SequenceNumber, Stamp, Submessage,
};

use super::lookup::Lookup;
use super::pace::Pace;
use super::relay::Relay;
use crate::announcements::{Announcement, Kind, Participant, Usage, role_on};
use crate::fault::{Fault, Misconfiguration};
use crate::limits;

const SERVER_LEASE: Duration = Duration::from_secs(20);
const SIGN_OF_LIFE_EVERY: Duration = Duration::from_secs(3);
/// In the second half of a silent client's lease, it is asked this often whether it is there.
const LAST_CALLS: u32 = 8;
const SHORTEST_CALL: Duration = Duration::from_millis(50);
/// A client that has not replied for so long after it joined does not hear the server, or ignores it.
const PATIENCE: Duration = Duration::from_secs(10);
/// The datagrams that a client gets before it must be heard again. A false locator, at which nobody
/// replies, gets the smaller number.
const CREDIT: [usize; 2] = [4, 256];
/// About what the tables need to remember that a client knows one participant or endpoint.
pub(super) const BYTES_TO_KNOW: usize = 256;

pub(super) struct Client {
    pub(super) announcement: Announcement<Participant>,
    /// That of the announcement, to recognise an older one that arrives late.
    pub(super) sequence: SequenceNumber,
    /// That of the announcement, and when it first came.
    pub(super) stamp: Option<(Stamp, Instant)>,
    /// The last one of the participant whose place it took by a restart.
    pub(super) predecessor: Option<Stamp>,
    pub(super) address: SocketAddr,
    /// The address whose quota it uses.
    pub(super) home: IpAddr,
    pub(super) charged: Usage,
    pub(super) pace: Pace,
    /// Its entry among the server's timers.
    pub(super) timer: Option<Instant>,
    pub(super) endpoints: BTreeMap<Guid, Announcement<EndpointData>>,
    pub(super) endpoint_bytes: usize,
    /// The participants and endpoints that it has been, or will be, told of; true if of their latest state.
    pub(super) known: BTreeMap<Guid, bool>,
    /// The readers among them that it knows only under the [`veil`](super::veil).
    pub(super) veiled: BTreeSet<Guid>,
    pub(super) relay: Relay,
    pub(super) lookup: Option<Box<Lookup>>,
    /// Configurations and confirmations, with a Takt endpoint.
    pub(super) streams: Option<Box<Duplex>>,
    server: GuidPrefix,
    joined: Instant,
    last_heard: Instant,
    credit: usize,
    is_greeted: bool,
    has_replied: bool,
    participants: Duplex,
    publications: Duplex,
    subscriptions: Duplex,
    greeting: Change,
    last_sign_of_life: Instant,
    /// When it last replied on SPDP, as it does to each sign of life that reaches it.
    last_reply: Instant,
    /// A client drops an endpoint of an unknown participant, so these wait until it has that.
    waiting: BTreeMap<Guid, Announcement<EndpointData>>,
    /// Participants that are back before it has acknowledged their end. Unless it sees that end, it keeps
    /// the sequence numbers of their earlier life, and drops their samples as repeats.
    returning: BTreeMap<Guid, Change>,
}

impl Client {
    /// `server` has the address at which this client reaches the server.
    pub(super) fn new(
        announcement: Announcement<Participant>,
        address: SocketAddr,
        server: (GuidPrefix, SocketAddr),
        origin: Origin,
        now: Instant,
    ) -> Self {
        let duplex = |channel| Duplex::new(channel, origin, announcement.data.is_fast_dds());
        let mut participants = duplex(Channel::PARTICIPANTS);
        let greeting = greeting(server, &announcement.data);
        participants.writer.write(greeting.clone());
        Self {
            publications: duplex(Channel::PUBLICATIONS),
            subscriptions: duplex(Channel::SUBSCRIPTIONS),
            participants,
            lookup: announcement.data.asks_the_server_for_types().then(|| Box::new(Lookup::new(origin))),
            streams: announcement.data.is_takt().then(|| duplex(Channel::STREAMS).into()),
            announcement,
            sequence: SequenceNumber(0),
            stamp: None,
            predecessor: None,
            address,
            home: address.ip(),
            charged: Usage::default(),
            pace: Pace::new(now),
            timer: None,
            endpoints: BTreeMap::new(),
            endpoint_bytes: 0,
            known: BTreeMap::new(),
            veiled: BTreeSet::new(),
            relay: Relay::default(),
            server: server.0,
            joined: now,
            last_heard: now,
            credit: 0,
            is_greeted: false,
            has_replied: false,
            greeting,
            last_sign_of_life: now,
            last_reply: now,
            waiting: BTreeMap::new(),
            returning: BTreeMap::new(),
        }
    }

    pub(super) fn kind(&self) -> Kind {
        self.announcement.data.kind
    }

    /// Whether an announcement under its prefix comes from a later start.
    pub(super) fn is_replaced_by(&self, stamp: Stamp, now: Instant) -> bool {
        self.announcement.data.is_fast_dds()
            && self.stamp.is_some_and(|(known, since)| stamp.shows_restart_since(known, now - since))
    }

    /// For a client that repeats its announcement.
    pub(super) fn check_replies(&self, now: Instant) -> Result<(), Fault> {
        if self.has_replied || now - self.joined < PATIENCE {
            return Ok(());
        }
        self.announcement.data.check_security()?;
        Err(Misconfiguration::NoReply(self.address).into())
    }

    pub(super) fn has_channel(&self, channel: Channel) -> bool {
        let is_lookup =
            [Channel::TYPE_REQUESTS.writer, Channel::TYPE_REPLIES.writer].contains(&channel.writer);
        role_on(channel).is_some()
            || is_lookup && self.lookup.is_some()
            || channel.writer == Channel::STREAMS.writer && self.streams.is_some()
    }

    /// Whether it has announced the writers with which it started.
    pub(super) fn has_announced_writers(&self) -> bool {
        self.publications.reader.is_up_to_date()
    }

    pub(super) fn usage(&self) -> Usage {
        let buffered: usize = self.duplexes().map(|duplex| duplex.reader.buffered_bytes()).sum();
        let lookups = self.lookup.as_deref().map_or(0, Lookup::bytes);
        let bytes = lookups
            + self.announcement.size()
            + self.endpoint_bytes
            + buffered
            + self.known.len() * BYTES_TO_KNOW;
        Usage { participants: 1, endpoints: self.endpoints.len(), bytes }
    }

    pub(super) fn shed(&mut self) {
        self.duplexes_mut().for_each(|duplex| duplex.reader.shed());
    }

    pub(super) fn renew_lease(&mut self, now: Instant) {
        self.last_heard = now;
    }

    /// Runs the reliable protocol, and returns the changes that are now complete, other than on SPDP.
    pub(super) fn handle(&mut self, submessage: &Submessage, now: Instant) -> Vec<Change> {
        let role = role_on(submessage.channel());
        let is_peer = self.kind() == Kind::Peer;
        let is_reply = matches!(submessage, Submessage::AckNack(_)) || is_peer && role != Some(None);
        self.has_replied |= self.is_greeted && is_reply;
        (self.last_heard, self.credit) = (now, CREDIT[usize::from(self.has_replied)]);
        if let Some(streams) =
            self.streams.as_mut().filter(|_| submessage.channel().writer == Channel::STREAMS.writer)
        {
            return streams.handle(submessage);
        }
        match (&mut self.lookup, submessage.channel().writer) {
            (Some(lookup), id) if id == Channel::TYPE_REQUESTS.writer => {
                return lookup.requests.handle(submessage);
            }
            (Some(lookup), id) if id == Channel::TYPE_REPLIES.writer => {
                return lookup.replies.handle(submessage);
            }
            _ => {}
        }
        let Some(role) = role.filter(|role| role.is_some() || !is_peer) else { return Vec::new() };
        if let (Submessage::AckNack(acknack), None) = (submessage, role) {
            // Either may mean that the server's lease has run out. Such a client still replies on
            // SPDP, but takes nothing on SEDP until it is greeted again.
            let was_cut_off = now - std::mem::replace(&mut self.last_reply, now) > SERVER_LEASE / 2;
            if (acknack.missing.base().0 == 0 || was_cut_off) && self.participants.writer.is_in_step() {
                self.participants.writer.write(self.greeting.clone());
            }
        }
        let changes = self.duplex_about(role).handle(submessage);
        if role.is_none() {
            return Vec::new();
        }
        // The client has only now started SEDP; getting in step at once saves its match a round trip.
        for writer in [&mut self.publications.writer, &mut self.subscriptions.writer] {
            if !writer.is_in_step() && !changes.is_empty() {
                writer.request_heartbeat();
            }
        }
        changes
    }

    pub(super) fn tell_of_participant(&mut self, peer: Announcement<Participant>, sequence: SequenceNumber) {
        let guid = peer.data.guid();
        self.known.insert(guid, true);
        self.returning.remove(&guid);
        match self.kind() {
            Kind::Peer => self.relay.introduce(peer, sequence),
            _ if self.participants.writer.is_disposing(guid.into()) => {
                self.returning.insert(guid, peer.change);
            }
            _ => self.participants.writer.write(peer.change),
        }
    }

    /// It must have been told of the participant.
    pub(super) fn tell_of_endpoint(&mut self, endpoint: Announcement<EndpointData>) {
        self.known.insert(endpoint.data.guid, true);
        self.veiled.remove(&endpoint.data.guid);
        self.waiting.insert(endpoint.data.guid, endpoint);
    }

    /// The same for a reader to which its writers must not send yet.
    pub(super) fn tell_of_veiled(&mut self, reader: Announcement<EndpointData>) {
        let guid = reader.data.guid;
        self.tell_of_endpoint(reader);
        self.veiled.insert(guid);
    }

    /// Tells of the end of an endpoint, or without a role of a participant.
    pub(super) fn retract(&mut self, guid: Guid, role: Option<Role>) {
        self.known.remove(&guid);
        self.veiled.remove(&guid);
        self.waiting.remove(&guid);
        self.returning.remove(&guid);
        match (self.kind(), role) {
            // It watches that lease itself, and may still reach a participant that the server has lost.
            (Kind::Peer, None) => self.relay.forget(guid.prefix),
            _ => self.duplex_about(role).writer.write(Change::disposal(guid.into())),
        }
    }

    pub(super) fn transmit(&mut self, now: Instant) -> Vec<Vec<u8>> {
        let prefix = self.announcement.data.prefix;
        let is_peer = self.kind() == Kind::Peer;
        let mut datagrams = self.relay.transmit(self.server, prefix, now);
        self.write_what_has_waited();
        let is_sign_of_life = self.next_sign_of_life() <= now;
        if is_sign_of_life {
            self.last_sign_of_life = now;
            self.duplex_about(is_peer.then_some(Role::Writer)).writer.request_heartbeat();
        }
        let mut outbox = Outbox::new(self.server, prefix, ByteOrder::Little);
        // Only Fast DDS 2 talks to a server before it has been greeted. The reliable writer's first
        // change is the same one, so the two cannot disagree.
        let needs_greeting = if is_peer {
            is_sign_of_life || !self.has_replied
        } else {
            !self.participants.writer.is_in_step()
        };
        if needs_greeting {
            self.is_greeted = true;
            outbox.push_change(Channel::PARTICIPANTS, SequenceNumber(1), &self.greeting);
        }
        self.duplexes_mut().skip(is_peer.into()).for_each(|duplex| duplex.transmit(now, &mut outbox));
        datagrams.extend(outbox.into_datagrams());
        datagrams.truncate(self.credit);
        self.credit -= datagrams.len();
        datagrams
    }

    fn write_what_has_waited(&mut self) {
        let has_seen_end = |&guid: &Guid, _: &mut _| !self.participants.writer.is_disposing(guid.into());
        for (_, change) in self.returning.extract_if(.., has_seen_end).collect::<Vec<_>>() {
            self.participants.writer.write(change);
        }
        // A writer that has its schedule before its reader sends even the first sample on time.
        let is_configured = self.streams.as_ref().is_none_or(|streams| streams.writer.backlog() == 0);
        let is_ready = |&guid: &Guid, _: &mut _| {
            is_configured
                && !self.participants.writer.is_pending(Guid { entity: EntityId::PARTICIPANT, ..guid }.into())
                && !self.relay.is_pending(guid.prefix)
                && !self.publications.writer.is_disposing(guid.into())
                && !self.subscriptions.writer.is_disposing(guid.into())
        };
        for (_, endpoint) in self.waiting.extract_if(.., is_ready).collect::<Vec<_>>() {
            self.duplex_about(Some(endpoint.data.role)).writer.write(endpoint.change);
        }
    }

    pub(super) fn poll_timeout(&self) -> Instant {
        let timers =
            self.duplexes().flat_map(|duplex| [duplex.writer.poll_timeout(), duplex.reader.poll_timeout()]);
        let timers = timers.chain([self.relay.poll_timeout()]).flatten();
        timers.fold(self.next_sign_of_life().min(self.last_heard + self.lease()), Instant::min)
    }

    /// Why the client must be given up, if so.
    pub(super) fn lapse(&self, now: Instant) -> Option<&'static str> {
        let backlog: usize = self.duplexes().map(|duplex| duplex.writer.backlog()).sum();
        if self.last_heard + self.lease() <= now {
            Some("its lease ran out")
        } else {
            (backlog > limits::BACKLOG).then_some("it acknowledges too little")
        }
    }

    fn lease(&self) -> Duration {
        self.announcement.data.lease.min(limits::LEASE)
    }

    /// Cyclone announces itself only once in each lease, so one lost datagram must not end it.
    fn next_sign_of_life(&self) -> Instant {
        let half = self.lease() / 2;
        let last_call =
            (self.last_heard + half).max(self.last_sign_of_life + (half / LAST_CALLS).max(SHORTEST_CALL));
        last_call.min(self.last_sign_of_life + SIGN_OF_LIFE_EVERY)
    }

    fn duplexes(&self) -> impl Iterator<Item = &Duplex> {
        let lookups = self.lookup.iter().flat_map(|lookup| [&lookup.requests, &lookup.replies]);
        [&self.participants, &self.publications, &self.subscriptions]
            .into_iter()
            .chain(lookups)
            .chain(self.streams.as_deref())
    }

    fn duplexes_mut(&mut self) -> impl Iterator<Item = &mut Duplex> {
        let lookups = self.lookup.iter_mut().flat_map(|lookup| [&mut lookup.requests, &mut lookup.replies]);
        [&mut self.participants, &mut self.publications, &mut self.subscriptions]
            .into_iter()
            .chain(lookups)
            .chain(self.streams.as_deref_mut())
    }

    fn duplex_about(&mut self, role: Option<Role>) -> &mut Duplex {
        match role {
            None => &mut self.participants,
            Some(Role::Writer) => &mut self.publications,
            Some(Role::Reader) => &mut self.subscriptions,
        }
    }
}

/// The server's own announcement, in the client's domain.
fn greeting((prefix, address): (GuidPrefix, SocketAddr), client: &Participant) -> Change {
    let mut data = ParticipantData::new(prefix);
    data.domain = client.domain;
    data.domain_tag = client.domain_tag.clone();
    data.metatraffic_unicast.push(address);
    data.default_unicast.push(address);
    data.lease = SERVER_LEASE;
    data.looks_up_types = client.asks_the_server_for_types();
    let properties = [("PARTICIPANT_TYPE", "SERVER"), ("DS_VERSION", "2.0")];
    data.properties = properties.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
    if client.is_takt() {
        data.mark_as_takt();
    }
    Change::sample(Some(data.guid().into()), data.encode(ByteOrder::Little).into())
}
