//! Participants and endpoints as they come, change and go.

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use takt_dds::{
    Change, EndpointData, Guid, GuidPrefix, Malformed, Origin, ParticipantData, Role, SequenceNumber, Stamp,
};

use super::Server;
use crate::announcements::{Announcement, Kind, Participant, Usage};
use crate::discovery::client::Client;
use crate::discovery::roster::End;
use crate::discovery::veil;
use crate::events::{Endpoint, Event, Source};
use crate::fault::Fault;

impl Server {
    pub(super) fn handle_participant(
        &mut self,
        source: GuidPrefix,
        from: SocketAddr,
        (sequence, stamp): (SequenceNumber, Option<Stamp>),
        change: Change,
        now: Instant,
    ) -> Result<(), Fault> {
        let known = self.clients.get(&source);
        let replaced = known.filter(|client| stamp.is_some_and(|stamp| client.is_replaced_by(stamp, now)));
        let predecessor = replaced.and_then(|client| client.stamp).map(|(stamp, _)| stamp);
        if let Some(client) = known.filter(|client| predecessor.is_none() && sequence <= client.sequence) {
            let outcome = client.check_replies(now);
            self.repeat_to_peers(source);
            return outcome;
        }
        if !change.alive {
            check_sender(source, change.subject()?)?;
            self.remove_participant(source, "it left");
            return Ok(());
        }
        let announcement = Announcement::of_participant(change.payload, self.domains)?;
        check_sender(source, announcement.data.guid())?;
        let address = reply_address(&announcement.data, from)?;
        let stamp = stamp.filter(|_| announcement.data.is_fast_dds());
        if predecessor.is_some() {
            self.remove_participant(source, "it has restarted");
        }
        let known = self.clients.get(&source);
        let more = Usage { participants: known.is_none().into(), ..Usage::bytes(announcement.size()) };
        self.quotas.check(known.map_or(address.ip(), |client| client.home), more)?;
        match known {
            Some(client) if client.kind() != announcement.data.kind => {
                return Err(Malformed::Invalid("a change of the participant's type").into());
            }
            Some(_) => {}
            None => self.add_participant(announcement.clone(), address, stamp, now),
        }
        let Some(client) = self.clients.get_mut(&source) else { return Ok(()) };
        client.announcement = announcement.clone();
        client.sequence = sequence;
        client.address = address;
        client.stamp = stamp.map(|stamp| (stamp, now));
        client.predecessor = predecessor.or(client.predecessor);
        self.events.extend(client.endpoints.values().map(|endpoint| alive(&announcement, endpoint)));
        self.consider_news_of(announcement.data.guid());
        announcement.data.check_security()
    }

    fn add_participant(
        &mut self,
        announcement: Announcement<Participant>,
        address: SocketAddr,
        stamp: Option<Stamp>,
        now: Instant,
    ) {
        let guid = announcement.data.guid();
        let prefix = guid.prefix;
        let has_restarted = stamp.is_some_and(|stamp| self.roster.is_replaced_by(prefix, stamp));
        tracing::debug!(participant = %prefix, %address, "a participant joined");
        // The client may have known an earlier run of the server, or have been given up by this one.
        let origin = Origin::Resumed(self.started.1 + now.duration_since(self.started.0));
        let mut client =
            Client::new(announcement, address, (self.prefix, (self.own_address)(address)), origin, now);
        self.roster.join(prefix).into_iter().for_each(|(guid, role)| client.retract(guid, role));
        self.clients.insert(prefix, Box::new(client));
        if has_restarted {
            self.publish_missed((guid, None));
        }
        self.turnover += 1;
    }

    pub(super) fn remove_participant(&mut self, prefix: GuidPrefix, cause: &str) {
        let Some(mut client) = self.clients.remove(&prefix) else { return };
        tracing::debug!(participant = %prefix, cause, "a participant is gone");
        self.turnover += 1;
        self.roster.leave(prefix);
        self.watchers.remove(&prefix);
        self.quotas.charge(client.home, &mut client.charged, Usage::default());
        client.timer.inspect(|&timer| _ = self.timers.remove(&(timer, prefix)));
        client.known.keys().for_each(|&guid| _ = self.audience.remove(&(guid, prefix)));
        client.endpoints.into_values().for_each(|endpoint| self.forget_endpoint(client.home, endpoint));
        self.retract((client.announcement.data.guid(), None));
        // Whoever asked would wait for ever. Only a quota can refuse, and that is the asker's own fault.
        client
            .lookup
            .into_iter()
            .flat_map(|lookup| lookup.owed.into_values())
            .for_each(|request| _ = self.pass_on(request));
    }

    pub(super) fn handle_endpoint(
        &mut self,
        source: GuidPrefix,
        role: Role,
        change: Change,
    ) -> Result<(), Fault> {
        let Some(client) = self.clients.get_mut(&source) else { return Ok(()) };
        let home = client.home;
        if !change.alive {
            let guid = change.subject()?;
            check_sender(source, guid)?;
            if let Some(endpoint) = client.endpoints.remove(&guid) {
                client.endpoint_bytes -= endpoint.size();
                self.forget_endpoint(home, endpoint);
            } else if self.roster.has_returned(source) {
                self.publish_missed((guid, Some(role)));
            }
            return Ok(());
        }
        let mut endpoint = Announcement::of_endpoint(role, change.payload)?;
        if self.is_network_first && role == Role::Reader {
            endpoint.prepare_veil(veil::PARTITION)?;
        }
        let guid = endpoint.data.guid;
        let topic = &endpoint.data.topic;
        check_sender(source, guid)?;
        self.quotas.check(home, Usage::bytes(endpoint.size()))?;
        match client.endpoints.get(&guid) {
            Some(old) => endpoint.check_update_of(&old.data)?,
            None => {
                self.quotas.add_endpoint(home, topic, client.endpoints.len())?;
                self.topics.entry(topic.clone()).or_default().insert((role, guid));
            }
        }
        client.endpoint_bytes += endpoint.size();
        if let Some(old) = client.endpoints.insert(guid, endpoint.clone()) {
            client.endpoint_bytes -= old.size();
            typed(&old.data).for_each(|entry| _ = self.types.remove(&entry));
        }
        self.types.extend(typed(&endpoint.data));
        self.events.push(alive(&client.announcement, &endpoint));
        self.recharge(source);
        self.consider_news_of(guid);
        self.consider_counterparts_of(&endpoint.data);
        Ok(())
    }

    fn forget_endpoint(&mut self, home: IpAddr, endpoint: Announcement<EndpointData>) {
        let role = endpoint.data.role;
        let guid = endpoint.data.guid;
        let topic = &endpoint.data.topic;
        self.quotas.remove_endpoint(home, topic);
        typed(&endpoint.data).for_each(|entry| _ = self.types.remove(&entry));
        if let Some(members) = self.topics.get_mut(topic)
            && members.remove(&(role, guid))
            && members.is_empty()
        {
            self.topics.remove(topic);
        }
        self.retract((guid, Some(role)));
        self.events.push(Event::Gone(endpoint.data, Source::Served));
    }

    fn retract(&mut self, end: End) {
        for whom in self.audience_of(end.0) {
            self.audience.remove(&(end.0, whom));
            self.tell_of_end(whom, end);
        }
    }

    /// For an end that came while no server was running.
    pub(super) fn publish_missed(&mut self, end: End) {
        self.roster.publish(end).into_iter().for_each(|whom| self.tell_of_end(whom, end));
    }

    fn tell_of_end(&mut self, whom: GuidPrefix, (guid, role): End) {
        if let Some(client) = self.touch(whom) {
            client.retract(guid, role);
        }
        self.recharge(whom);
    }

    fn repeat_to_peers(&mut self, author: GuidPrefix) {
        let Some(client) = self.clients.get(&author) else { return };
        let announcement = client.announcement.clone();
        let sequence = client.sequence;
        for whom in self.audience_of(announcement.data.guid()) {
            if let Some(peer) = self.clients.get_mut(&whom).filter(|client| client.kind() == Kind::Peer) {
                peer.relay.repeat(announcement.clone(), sequence);
                self.touched.insert(whom);
            }
        }
    }
}

fn typed(endpoint: &EndpointData) -> impl Iterator<Item = ([u8; 14], Guid)> {
    [endpoint.type_hash, endpoint.complete_type_hash].into_iter().flatten().map(|hash| (hash, endpoint.guid))
}

fn alive(participant: &Announcement<Participant>, endpoint: &Announcement<EndpointData>) -> Event {
    Event::Alive(Endpoint {
        data: endpoint.data.clone(),
        participant: participant.data.clone(),
        source: Source::Served,
    })
}

/// The announced port at the address that the datagram came from, which a false locator cannot change.
fn reply_address(participant: &ParticipantData, from: SocketAddr) -> Result<SocketAddr, Malformed> {
    let ip = from.ip().to_canonical();
    let locators = participant.metatraffic_unicast.iter();
    let best = locators.min_by_key(|locator| (locator.ip() != ip, locator.is_ipv4() != ip.is_ipv4()));
    let mut address = from;
    address.set_port(best.ok_or(Malformed::Missing("a UDP locator for discovery"))?.port());
    Ok(address)
}

fn check_sender(source: GuidPrefix, subject: Guid) -> Result<(), Malformed> {
    (subject.prefix == source).then_some(()).ok_or(Malformed::Invalid("speaking for another participant"))
}
