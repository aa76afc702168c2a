//! The discovery server, without I/O.
//!
//! After each input the caller takes the events, lets the server `introduce`, and has it `transmit`.

mod introductions;
mod tables;
mod types;

use std::collections::{BTreeSet, HashMap};
use std::hash::BuildHasher;
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

pub(crate) use introductions::{Gate, Verdict};
use takt_dds::{Change, Channel, Confirmation, Envelope, Guid, GuidPrefix, Role, Stamp, Submessage};

use super::client::Client;
use super::pace::Pace;
use super::roster::{Member, Roster};
use crate::Options;
use crate::announcements::{Domains, Kind, Pieces, Quotas, Usage, check_size, role_on};
use crate::events::{Event, Pair};
use crate::fault::{Fault, Misconfiguration};

/// A timer that is this late means that the server itself was held up.
const STALL: Duration = Duration::from_millis(500);
/// Unknown senders share so many buckets, by their address.
const STRANGERS: usize = 256;
/// The place of a server's id in its prefix.
const ID_AT: usize = 2;

/// Gives the server's address as the sender of a datagram reaches it.
type OwnAddress = Box<dyn Fn(SocketAddr) -> SocketAddr + Send>;

pub(crate) struct Server {
    prefix: GuidPrefix,
    domains: Domains,
    is_network_first: bool,
    own_address: OwnAddress,
    started: (Instant, SystemTime),
    clients: HashMap<GuidPrefix, Box<Client>>,
    /// The super clients that are being told of everything.
    watchers: BTreeSet<GuidPrefix>,
    topics: HashMap<String, BTreeSet<(Role, Guid)>>,
    /// Each endpoint, under the hashes of its type.
    types: BTreeSet<([u8; 14], Guid)>,
    /// Each participant and endpoint, with each client that knows it.
    audience: BTreeSet<(Guid, GuidPrefix)>,
    /// Clients, each with a participant or an endpoint of which it may have to hear.
    to_consider: BTreeSet<(GuidPrefix, Guid)>,
    roster: Roster,
    quotas: Quotas,
    strangers: Vec<Pace>,
    pieces: Pieces,
    /// The clients that may have something to send.
    touched: BTreeSet<GuidPrefix>,
    timers: BTreeSet<(Instant, GuidPrefix)>,
    events: Vec<Event>,
    /// Each with its sender. The caller takes them with the events.
    pub(crate) confirmations: Vec<(GuidPrefix, Confirmation)>,
    /// Counts the participants that have come or gone.
    pub(crate) turnover: u64,
    pub(crate) unknown_submessages: u64,
    /// Those of a participant that has not joined, or on a channel that it does not share with the server.
    pub(crate) ignored_submessages: u64,
}

/// Fast DDS 2 clients expect this of the server at that place in `ROS_DISCOVERY_SERVER`.
pub(super) const fn server_prefix(id: u8) -> GuidPrefix {
    let mut prefix = *b"DS\0_EPROSIMA";
    prefix[ID_AT] = id;
    GuidPrefix(prefix)
}

impl Server {
    /// `earlier` are the participants of an earlier run.
    pub(crate) fn new(
        options: &Options,
        own_address: OwnAddress,
        earlier: Vec<Member>,
        (now, wall_clock): (Instant, SystemTime),
    ) -> Self {
        Self {
            prefix: server_prefix(options.server_id),
            domains: if options.merge_dds_domains { Domains::Merged } else { Domains::Apart },
            is_network_first: options.network_first,
            own_address,
            started: (now, wall_clock),
            clients: HashMap::new(),
            watchers: BTreeSet::new(),
            topics: HashMap::new(),
            types: BTreeSet::new(),
            audience: BTreeSet::new(),
            to_consider: BTreeSet::new(),
            roster: Roster::new(earlier, now),
            quotas: Quotas::default(),
            strangers: vec![Pace::new(now); STRANGERS],
            pieces: Pieces::default(),
            touched: BTreeSet::new(),
            timers: BTreeSet::new(),
            events: Vec::new(),
            confirmations: Vec::new(),
            turnover: 0,
            unknown_submessages: 0,
            ignored_submessages: 0,
        }
    }

    /// Returns the first fault. A broken submessage costs the rest of its datagram, and a bad
    /// announcement only itself.
    pub(crate) fn handle_datagram(
        &mut self,
        from: SocketAddr,
        bytes: &[u8],
        now: Instant,
    ) -> Result<(), Fault> {
        self.pace_of(from, bytes).admit(bytes.len(), now)?;
        let mut submessages = takt_dds::decode(bytes);
        let mut outcome = Ok(());
        for envelope in &mut submessages {
            let handled =
                envelope.map_err(Fault::from).and_then(|envelope| self.handle(from, &envelope, now));
            outcome = outcome.and(handled);
        }
        self.unknown_submessages += submessages.unknown();
        outcome
    }

    fn pace_of(&mut self, from: SocketAddr, datagram: &[u8]) -> &mut Pace {
        let bucket = self.clients.hasher().hash_one(from.ip()) as usize % STRANGERS;
        let sender = datagram.get(8..).and_then(<[u8]>::first_chunk).map(|&prefix| GuidPrefix(prefix));
        match sender.and_then(|prefix| self.clients.get_mut(&prefix)) {
            Some(client) if client.address.ip() == from.ip() => &mut client.pace,
            _ => &mut self.strangers[bucket],
        }
    }

    fn handle(&mut self, from: SocketAddr, envelope: &Envelope, now: Instant) -> Result<(), Fault> {
        let Envelope { source, destination, submessage, .. } = *envelope;
        self.check_prefixes(source, destination)?;
        let stamp = Stamp::of(envelope);
        if stamp.is_some() && self.clients.get(&source).is_some_and(|client| client.predecessor == stamp) {
            return Err(Misconfiguration::SharedPrefix(source).into());
        }
        let mut outcome = match (role_on(submessage.channel()), submessage) {
            // Fast DDS sends these outside the reliable protocol too, so they cannot wait their turn.
            (Some(None), _) => self.pieces.take(envelope).and_then(|whole| {
                whole.map_or(Ok(()), |(sequence, change)| {
                    self.handle_participant(source, from, (sequence, stamp), change, now)
                })
            }),
            (Some(_), Submessage::DataFrag(fragment)) if fragment.first_fragment == 1 => {
                check_size(fragment.sample_bytes as usize)
            }
            _ => Ok(()),
        };
        if !self.clients.get(&source).is_some_and(|client| client.has_channel(submessage.channel())) {
            self.ignored_submessages += 1;
        }
        let Some(client) = self.touch(source) else { return outcome };
        for change in client.handle(&submessage, now) {
            outcome = outcome.and(match role_on(submessage.channel()).flatten() {
                Some(role) => self.handle_endpoint(source, role, change),
                None if submessage.channel().writer == Channel::STREAMS.writer => {
                    Confirmation::decode(&change.payload)
                        .map(|confirmation| self.confirmations.push((source, confirmation)))
                        .map_err(Fault::from)
                }
                None => self.handle_lookup(source, submessage.channel(), change),
            });
        }
        let Some(client) = self.clients.get_mut(&source) else { return outcome };
        if self.quotas.check(client.home, Usage::default()).is_err() {
            client.shed();
        }
        // Not sooner: a writer whose participant knows its readers already cannot be held back.
        if client.kind() == Kind::SuperClient
            && client.has_announced_writers()
            && self.watchers.insert(source)
        {
            self.consider_everything_for(source);
        }
        self.recharge(source);
        outcome
    }

    fn check_prefixes(
        &self,
        source: GuidPrefix,
        destination: Option<GuidPrefix>,
    ) -> Result<(), Misconfiguration> {
        let own = self.prefix;
        match destination.filter(|&asked| asked != own) {
            _ if source == own => Err(Misconfiguration::OwnPrefix),
            None => Ok(()),
            Some(asked) if asked == server_prefix(asked.0[ID_AT]) => {
                Err(Misconfiguration::ServerId { asked: asked.0[ID_AT], own: own.0[ID_AT] })
            }
            Some(asked) => Err(Misconfiguration::ServerPrefix { asked, own }),
        }
    }

    /// Tells those of the two ends that take configurations.
    pub(crate) fn configure(&mut self, Pair { writer, reader }: Pair, change: &Change) {
        for prefix in [writer.prefix, reader.prefix] {
            if let Some(streams) = self.touch(prefix).and_then(|client| client.streams.as_mut()) {
                streams.writer.write(change.clone());
            }
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        // The clients' signs of life are then still in the socket, and their streams must not go.
        if self.timers.first().is_some_and(|&(timer, _)| now.duration_since(timer) > STALL) {
            self.clients.values_mut().for_each(|client| client.renew_lease(now));
        }
        while let Some(&(_, prefix)) = self.timers.first().filter(|(timer, _)| *timer <= now) {
            self.timers.pop_first();
            if let Some(cause) = self.touch(prefix).and_then(|client| client.lapse(now)) {
                self.remove_participant(prefix, cause);
            }
        }
        for end in self.roster.handle_timeout(now) {
            self.turnover += 1;
            self.publish_missed(end);
        }
    }

    /// Call it before `poll_timeout`.
    #[must_use]
    pub(crate) fn transmit(&mut self, now: Instant) -> Vec<(SocketAddr, Vec<u8>)> {
        let mut datagrams = Vec::new();
        for prefix in std::mem::take(&mut self.touched) {
            let Some(client) = self.clients.get_mut(&prefix) else { continue };
            datagrams.extend(client.transmit(now).into_iter().map(|datagram| (client.address, datagram)));
            let timer = client.poll_timeout();
            if let Some(old) = client.timer.replace(timer) {
                self.timers.remove(&(old, prefix));
            }
            self.timers.insert((timer, prefix));
        }
        datagrams
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.timers.first().map(|&(timer, _)| timer).into_iter().chain(self.roster.poll_timeout()).min()
    }

    pub(crate) fn has_news(&self) -> bool {
        !self.events.is_empty() || !self.to_consider.is_empty() || !self.confirmations.is_empty()
    }

    #[must_use]
    pub(crate) fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub(crate) fn participant_count(&self) -> usize {
        self.clients.len()
    }

    /// What the next run should be given as `earlier`.
    pub(crate) fn members(&self) -> Vec<Member> {
        let present = self.clients.iter().map(|(&prefix, client)| {
            Member::new(prefix, client.announcement.data.lease, client.stamp.map(|(stamp, _)| stamp))
        });
        present.chain(self.roster.absent()).collect()
    }

    fn touch(&mut self, prefix: GuidPrefix) -> Option<&mut Client> {
        let client = self.clients.get_mut(&prefix)?;
        self.touched.insert(prefix);
        Some(client)
    }

    fn recharge(&mut self, prefix: GuidPrefix) {
        if let Some(client) = self.clients.get_mut(&prefix) {
            let usage = client.usage();
            self.quotas.charge(client.home, &mut client.charged, usage);
        }
    }
}
