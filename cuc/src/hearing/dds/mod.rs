//! DDS discovery that is addressed to others.
//!
//! A listener cannot ask for what it has missed, and it hears much twice: from a participant, and
//! from a server that relays it. A participant's own latest word counts.

mod ended;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use takt_dds::{
    Change, EndpointData, Envelope, Guid, GuidPrefix, ParticipantData, Role, SequenceNumber, Stamp,
};

use super::Datagram;
use crate::announcements::{Announcement, Domains, Participant, Pieces, Quotas, Usage, role_on};
use crate::events::{Endpoint, Event, Source};
use crate::fault::Fault;
use crate::limits;
use ended::Ended;

/// Endpoints are announced only once, so those of a silent participant are kept for so many leases,
/// in case the silence was the listener's loss.
const LEASES_KEPT: u32 = 10;

/// The sequence number of a change that came from its participant; `None` if it was relayed.
type Version = Option<SequenceNumber>;

struct Heard {
    participant: Arc<Participant>,
    /// `None` until its own announcement has been heard.
    version: Option<Version>,
    /// That of its own latest announcement, and when that first came.
    stamp: Option<(Stamp, Instant)>,
    endpoints: BTreeMap<Guid, (Announcement<EndpointData>, Version)>,
    /// Whoever told of it. A relayed participant lives as long as its server.
    informant: GuidPrefix,
    last_heard: Instant,
    is_silent: bool,
    home: IpAddr,
    charged: Usage,
    /// Of its own announcement.
    bytes: usize,
}

impl Heard {
    /// `None` for an endpoint whose address will come only with its participant's announcement.
    fn alive(&self, data: &Arc<EndpointData>) -> Option<Event> {
        let endpoint =
            Endpoint { data: data.clone(), participant: self.participant.clone(), source: Source::Heard };
        (self.version.is_some() || !data.unicast.is_empty()).then_some(Event::Alive(endpoint))
    }

    fn all_alive(&self) -> impl Iterator<Item = Event> {
        self.endpoints.values().filter_map(|(endpoint, _)| self.alive(&endpoint.data))
    }

    fn all_gone(&self) -> impl Iterator<Item = Event> {
        self.endpoints.values().map(|(endpoint, _)| Event::Gone(endpoint.data.clone(), Source::Heard))
    }

    fn recharge(&mut self, quotas: &mut Quotas) {
        let bytes = self.bytes + self.endpoints.values().map(|(endpoint, _)| endpoint.size()).sum::<usize>();
        quotas.charge(
            self.home,
            &mut self.charged,
            Usage { participants: 1, endpoints: self.endpoints.len(), bytes },
        );
    }
}

#[derive(Default)]
pub(super) struct Listener {
    participants: BTreeMap<GuidPrefix, Heard>,
    ended: Ended,
    pieces: Pieces,
    quotas: Quotas,
}

/// A change, with where it came from.
struct News {
    change: Change,
    subject: Guid,
    version: Version,
    /// Only a participant's own announcement has one.
    stamp: Option<Stamp>,
    informant: GuidPrefix,
    from: IpAddr,
    now: Instant,
}

impl Listener {
    pub(super) fn handle(
        &mut self,
        datagram: &Datagram,
        now: Instant,
        events: &mut Vec<Event>,
    ) -> Result<(), Fault> {
        let mut outcome = Ok(());
        for envelope in takt_dds::decode(&datagram.payload) {
            let handled = envelope
                .map_err(Fault::from)
                .and_then(|one| self.handle_one(&one, datagram.from.ip(), now, events));
            outcome = outcome.and(handled);
        }
        outcome
    }

    fn handle_one(
        &mut self,
        envelope: &Envelope,
        from: IpAddr,
        now: Instant,
        events: &mut Vec<Event>,
    ) -> Result<(), Fault> {
        if let Some(sender) = self.participants.get_mut(&envelope.source) {
            sender.last_heard = now;
            if std::mem::take(&mut sender.is_silent) {
                events.extend(sender.all_alive());
            }
        }
        let Some(role) = role_on(envelope.submessage.channel()) else { return Ok(()) };
        let Some((sequence, change)) = self.pieces.take(envelope)? else { return Ok(()) };
        let subject = change.subject()?;
        let version = Some(sequence).filter(|_| subject.prefix == envelope.source);
        let stamp = Stamp::of(envelope).filter(|_| version.is_some());
        let news = News { change, subject, version, stamp, informant: envelope.source, from, now };
        let owner = Guid { entity: takt_dds::EntityId::PARTICIPANT, ..subject };
        if role.is_none() && news.change.alive && version.is_some() && self.shows_restart(&news) {
            self.remove(subject.prefix, events);
        }
        match role {
            _ if self.ended.covers(subject) => Ok(()),
            _ if !news.change.alive => {
                self.end(&news, subject == owner, events);
                Ok(())
            }
            None => self.handle_participant(news, events),
            Some(role) => self.handle_endpoint(role, news, events),
        }
    }

    /// For a participant's own announcement.
    fn shows_restart(&self, news: &News) -> bool {
        let known = self.participants.get(&news.subject.prefix).and_then(|heard| heard.stamp);
        let is_replaced = known
            .zip(news.stamp)
            .is_some_and(|((known, since), stamp)| stamp.shows_restart_since(known, news.now - since));
        is_replaced || self.ended.has_returned(news.subject, news.stamp, news.now)
    }

    fn handle_participant(&mut self, news: News, events: &mut Vec<Event>) -> Result<(), Fault> {
        let known = self.participants.get(&news.subject.prefix).and_then(|heard| heard.version);
        if known.is_some_and(|known| !is_newer(news.version, known)) {
            return Ok(());
        }
        // The stock server keeps no domains apart.
        let announcement = Announcement::of_participant(news.change.payload.clone(), Domains::Merged)?;
        check_key(&news, announcement.data.guid())?;
        let (heard, quotas) = self.owner_of(&news, announcement.size())?;
        heard.bytes = announcement.size();
        heard.participant = announcement.data;
        heard.version = Some(news.version);
        heard.informant = news.informant;
        heard.last_heard = news.now;
        heard.stamp = news.stamp.filter(|_| heard.participant.is_fast_dds()).map(|stamp| (stamp, news.now));
        heard.recharge(quotas);
        events.extend(heard.all_alive());
        heard.participant.check_security()
    }

    fn handle_endpoint(&mut self, role: Role, news: News, events: &mut Vec<Event>) -> Result<(), Fault> {
        let endpoint = Announcement::of_endpoint(role, news.change.payload.clone())?;
        check_key(&news, endpoint.data.guid)?;
        let (heard, quotas) = self.owner_of(&news, endpoint.size())?;
        match heard.endpoints.get(&news.subject) {
            Some(&(_, known)) if !is_newer(news.version, known) => return Ok(()),
            Some((old, _)) => endpoint.check_update_of(&old.data)?,
            None => quotas.add_endpoint(heard.home, &endpoint.data.topic, heard.endpoints.len())?,
        }
        events.extend(heard.alive(&endpoint.data));
        heard.endpoints.insert(news.subject, (endpoint, news.version));
        heard.recharge(quotas);
        Ok(())
    }

    /// Makes its entry if need be, and checks that there is room for `bytes` more.
    fn owner_of(&mut self, news: &News, bytes: usize) -> Result<(&mut Heard, &mut Quotas), Fault> {
        let prefix = news.subject.prefix;
        let quotas = &mut self.quotas;
        let home = self.participants.get(&prefix).map(|heard| heard.home);
        quotas.check(
            home.unwrap_or(news.from),
            Usage { participants: home.is_none().into(), ..Usage::bytes(bytes) },
        )?;
        let heard = self.participants.entry(prefix).or_insert_with(|| {
            let mut heard = Heard {
                participant: Arc::new(Participant::new(ParticipantData::new(prefix), Domains::Merged)),
                version: None,
                stamp: None,
                endpoints: BTreeMap::new(),
                informant: news.informant,
                last_heard: news.now,
                is_silent: false,
                home: news.from,
                charged: Usage::default(),
                bytes: 0,
            };
            heard.recharge(quotas);
            heard
        });
        Ok((heard, quotas))
    }

    fn end(&mut self, news: &News, is_participant: bool, events: &mut Vec<Event>) {
        let last = self.participants.get(&news.subject.prefix).and_then(|heard| heard.stamp);
        if is_participant {
            self.remove(news.subject.prefix, events);
        } else if let Some(heard) = self.participants.get_mut(&news.subject.prefix)
            && let Some((endpoint, _)) = heard.endpoints.remove(&news.subject)
        {
            self.quotas.remove_endpoint(heard.home, &endpoint.data.topic);
            heard.recharge(&mut self.quotas);
            events.push(Event::Gone(endpoint.data, Source::Heard));
        }
        if news.version.is_some() {
            self.ended.insert(news.subject, last.map(|(stamp, _)| stamp), news.now);
        }
    }

    fn remove(&mut self, prefix: GuidPrefix, events: &mut Vec<Event>) {
        self.ended.forget(prefix);
        let Some(mut heard) = self.participants.remove(&prefix) else { return };
        events.extend(heard.all_gone());
        heard
            .endpoints
            .values()
            .for_each(|(endpoint, _)| self.quotas.remove_endpoint(heard.home, &endpoint.data.topic));
        self.quotas.charge(heard.home, &mut heard.charged, Usage::default());
    }

    pub(super) fn sweep(&mut self, now: Instant, events: &mut Vec<Event>) {
        let overdue = self.participants.iter().filter_map(|(&prefix, heard)| {
            let informant = self.participants.get(&heard.informant).unwrap_or(heard);
            let silence = now.duration_since(heard.last_heard.max(informant.last_heard));
            let lease = heard.participant.lease.max(informant.participant.lease).min(limits::LEASE);
            (silence >= lease).then_some((prefix, silence >= LEASES_KEPT * lease))
        });
        for (prefix, is_for_good) in overdue.collect::<Vec<_>>() {
            if is_for_good {
                self.remove(prefix, events);
            } else if let Some(heard) = self.participants.get_mut(&prefix).filter(|heard| !heard.is_silent) {
                heard.is_silent = true;
                events.extend(heard.all_gone());
            }
        }
    }
}

/// Relayed changes have no order among themselves, so the last to arrive counts.
fn is_newer(version: Version, known: Version) -> bool {
    known.is_none() || version > known
}

fn check_key(news: &News, guid: Guid) -> Result<(), Fault> {
    (news.subject == guid)
        .then_some(())
        .ok_or(takt_dds::Malformed::Invalid("the key of discovery data").into())
}
