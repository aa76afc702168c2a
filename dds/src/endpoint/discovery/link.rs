//! The builtin channels to one server, or to one peer.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use crate::discovery::LONGEST_OVERTAKING;
use crate::endpoint::limits;
use crate::{
    ByteOrder, Change, Channel, Duplex, EndpointData, Guid, Origin, Outbox, Role, Stamp, Submessage,
};

/// A restarted server has this long to name again what it had named before.
const GRACE: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Server,
    /// Found by multicast.
    Peer,
    /// Introduced by a server, but it takes an endpoint only from that endpoint's own participant.
    Aside,
}

/// What a channel carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    Participants,
    Endpoints(Role),
    Streams,
}

impl Subject {
    /// In the order of a link's channels.
    const ALL: [(Self, Channel); 4] = [
        (Self::Participants, Channel::PARTICIPANTS),
        (Self::Endpoints(Role::Writer), Channel::PUBLICATIONS),
        (Self::Endpoints(Role::Reader), Channel::SUBSCRIPTIONS),
        (Self::Streams, Channel::STREAMS),
    ];

    pub(super) fn of(channel: Channel) -> Option<Self> {
        Self::ALL.into_iter().find(|(_, own)| own.writer == channel.writer).map(|(subject, _)| subject)
    }
}

struct Lane {
    subject: Subject,
    duplex: Duplex,
    /// The highest base of an ACKNACK, and when it came.
    acknowledged: (u64, Instant),
}

pub(super) struct Link {
    pub(super) kind: Kind,
    pub(super) address: SocketAddr,
    pub(super) lease: Duration,
    /// For a server: whether it is a CUC. `None` until it has announced itself.
    pub(super) is_cuc: Option<bool>,
    /// The participants and endpoints that it has named.
    pub(super) told: BTreeSet<Guid>,
    /// Those of them that it has not named since its restart, and when they are given up.
    doubted: Option<(Instant, BTreeSet<Guid>)>,
    /// Our endpoints of which it has been told.
    announced: BTreeMap<Guid, Role>,
    /// Whether it has forgotten some, or is new.
    pub(super) needs_announcements: bool,
    pub(super) last_heard: Instant,
    /// That of its latest announcement, and when that first came.
    stamp: Option<(Stamp, Instant)>,
    lanes: [Lane; 4],
}

impl Link {
    pub(super) fn new(kind: Kind, address: SocketAddr, is_fast_dds: bool, now: Instant) -> Self {
        // A peer that we gave up may remember our counts. A server's link is never given up.
        let origin = if kind == Kind::Server { Origin::Fresh } else { Origin::Resumed(SystemTime::now()) };
        let lane = |(subject, channel)| Lane {
            subject,
            duplex: Duplex::new(channel, origin, is_fast_dds),
            acknowledged: (0, now),
        };
        Self {
            kind,
            address,
            lease: Duration::from_secs(20),
            is_cuc: None,
            told: BTreeSet::new(),
            doubted: None,
            announced: BTreeMap::new(),
            needs_announcements: true,
            last_heard: now,
            stamp: None,
            lanes: Subject::ALL.map(lane),
        }
    }

    pub(super) fn renew_lease(&mut self, now: Instant) {
        self.last_heard = now;
    }

    pub(super) fn shows_restart(&self, stamp: Stamp, now: Instant) -> bool {
        self.stamp.is_some_and(|(known, since)| stamp.shows_restart_since(known, now - since))
    }

    pub(super) fn note_stamp(&mut self, stamp: Stamp, now: Instant) {
        if self.stamp.is_none_or(|(known, _)| stamp.is_after(known)) {
            self.stamp = Some((stamp, now));
        }
    }

    pub(super) fn end_of_lease(&self) -> Instant {
        self.last_heard + self.lease.min(limits::LEASE)
    }

    pub(super) fn is_overrun(&self) -> bool {
        self.lanes.iter().any(|lane| lane.duplex.writer.backlog() > limits::BACKLOG)
    }

    /// Returns the changes that are now complete.
    pub(super) fn handle(&mut self, subject: Subject, submessage: &Submessage, now: Instant) -> Vec<Change> {
        let Some(lane) = self.lanes.iter_mut().find(|lane| lane.subject == subject) else {
            return Vec::new();
        };
        match submessage {
            Submessage::Heartbeat(heartbeat) => _ = lane.duplex.reader.follow_restart(heartbeat),
            Submessage::AckNack(acknack) => {
                let base = acknack.missing.base().0;
                let (highest, since) = lane.acknowledged;
                if base > highest {
                    lane.acknowledged = (base, now);
                } else if base <= 1 && highest > 1 {
                    lane.acknowledged = (0, now);
                    lane.duplex.writer.forget_counts();
                    self.announced.retain(|_, role| Subject::Endpoints(*role) != subject);
                    self.needs_announcements = true;
                    if subject == Subject::Participants && now - since > LONGEST_OVERTAKING {
                        self.doubted = Some((now + GRACE, self.told.clone()));
                    }
                }
            }
            _ => {}
        }
        lane.duplex.handle(submessage)
    }

    /// For a server that has taken another's place.
    pub(super) fn inherit(&mut self, predecessor: Self, now: Instant) {
        self.doubted = Some((now + GRACE, predecessor.told.clone()));
        self.told = predecessor.told;
    }

    pub(super) fn note_told(&mut self, guid: Guid) {
        self.told.insert(guid);
        self.doubted.iter_mut().for_each(|(_, doubted)| _ = doubted.remove(&guid));
    }

    /// What has ended while the server was away.
    pub(super) fn take_stale(&mut self, now: Instant) -> BTreeSet<Guid> {
        self.doubted.take_if(|(until, _)| *until <= now).map(|(_, stale)| stale).unwrap_or_default()
    }

    pub(super) fn write(&mut self, subject: Subject, change: Change) {
        if let Some(lane) = self.lanes.iter_mut().find(|lane| lane.subject == subject) {
            lane.duplex.writer.write(change);
        }
    }

    /// Makes `endpoints` the ones of ours that it knows.
    pub(super) fn announce<'a>(&mut self, endpoints: impl Iterator<Item = &'a EndpointData>) {
        let mut earlier = std::mem::take(&mut self.announced);
        for endpoint in endpoints {
            if earlier.remove(&endpoint.guid).is_none() {
                let payload = endpoint.encode(ByteOrder::Little).into();
                self.write(
                    Subject::Endpoints(endpoint.role),
                    Change::sample(Some(endpoint.guid.into()), payload),
                );
            }
            self.announced.insert(endpoint.guid, endpoint.role);
        }
        for (guid, role) in earlier {
            self.write(Subject::Endpoints(role), Change::disposal(guid.into()));
        }
        self.needs_announcements = false;
    }

    /// The places of the lanes in use.
    fn open(&self) -> std::ops::Range<usize> {
        match (self.kind, self.is_cuc) {
            (Kind::Server, None) => 0..1,
            (Kind::Server, Some(false)) => 0..3,
            (Kind::Server, Some(true)) => 0..4,
            _ => 1..3,
        }
    }

    pub(super) fn transmit(&mut self, now: Instant, outbox: &mut Outbox) {
        let open = self.open();
        self.lanes[open].iter_mut().for_each(|lane| lane.duplex.transmit(now, outbox));
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let lanes = self.lanes[self.open()].iter().map(|lane| &lane.duplex);
        lanes.flat_map(|duplex| [duplex.writer.poll_timeout(), duplex.reader.poll_timeout()]).flatten().min()
    }
}
