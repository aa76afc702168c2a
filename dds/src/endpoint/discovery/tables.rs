//! Participants, endpoints and configurations as they come and go.

use std::collections::BTreeMap;
use std::time::Instant;

use super::link::{Kind, Link};
use super::{Configured, Discovery};
use crate::endpoint::{limits, matching};
use crate::streams::key_of;
use crate::{
    Change, EndpointData, EntityId, Guid, GuidPrefix, ParticipantData, Protection, Role, StreamConfig,
};

pub(super) fn of_participant(
    endpoints: &BTreeMap<Guid, EndpointData>,
    prefix: GuidPrefix,
) -> impl Iterator<Item = &EndpointData> {
    let [first, last] = [0, 0xff].map(|byte| Guid { prefix, entity: EntityId([byte; 4]) });
    endpoints.range(first..=last).map(|(_, endpoint)| endpoint)
}

impl Discovery {
    /// Adds one of our endpoints, or with `None` removes it.
    pub(in crate::endpoint) fn set_own(&mut self, guid: Guid, endpoint: Option<EndpointData>) {
        match endpoint {
            Some(endpoint) => _ = self.endpoints.insert(guid, endpoint),
            None => self.forget(guid),
        }
        self.is_changed = true;
    }

    pub(super) fn link_to_peer(&mut self, kind: Kind, data: &ParticipantData, now: Instant) {
        let own_address = self.own.default_unicast[0].ip();
        if let Some(address) = matching::nearest(&data.metatraffic_unicast, own_address)
            && data.domain.is_none_or(|domain| Some(domain) == self.own.domain)
            && data.domain_tag.is_empty()
            && self.links.len() < limits::PARTICIPANTS
            && !self.links.contains_key(&data.prefix)
        {
            self.links.insert(data.prefix, Link::new(kind, address, data.is_fast_dds(), now));
            self.to_greet.insert(data.prefix);
        }
    }

    pub(super) fn learn_participant(&mut self, teller: GuidPrefix, change: &Change, now: Instant) {
        let Ok(subject) = change.subject() else { return };
        let Some(link) = self.links.get_mut(&teller) else { return };
        let is_server = link.kind == Kind::Server;
        let is_own_word = subject.prefix == teller;
        if subject.prefix == self.own.prefix || !is_server && !is_own_word {
            return;
        }
        if !change.alive {
            match (is_server, is_own_word) {
                (true, true) => link.lease = std::time::Duration::ZERO,
                (true, false) => self.retract(teller, subject, now),
                (false, _) => self.forget(subject),
            }
            return;
        }
        let Some(data) = ParticipantData::decode(&change.payload).ok().filter(|data| data.guid() == subject)
        else {
            return;
        };
        if is_own_word {
            link.lease = data.lease;
            link.is_cuc = is_server.then_some(data.is_takt());
        }
        let has_room =
            self.participants.len() < limits::PARTICIPANTS || self.participants.contains_key(&data.prefix);
        if is_server && is_own_word || !has_room {
            return;
        }
        if is_server {
            link.note_told(subject);
            if !data.is_fast_dds() {
                self.link_to_peer(Kind::Aside, &data, now);
            }
        }
        self.is_changed |= self.participants.get(&data.prefix) != Some(&data);
        self.participants.insert(data.prefix, data);
    }

    pub(super) fn learn_endpoint(&mut self, teller: GuidPrefix, role: Role, change: &Change) {
        let Ok(subject) = change.subject() else { return };
        let Some(link) = self.links.get_mut(&teller) else { return };
        let is_believed = link.kind == Kind::Server || link.kind == Kind::Peer && subject.prefix == teller;
        if !is_believed || subject.prefix == self.own.prefix || subject.entity == EntityId::PARTICIPANT {
            return;
        }
        if !change.alive {
            let now = link.last_heard;
            return self.retract(teller, subject, now);
        }
        if let Some(data) =
            EndpointData::decode(role, &change.payload).ok().filter(|data| data.guid == subject)
            && (self.endpoints.len() < limits::ENDPOINTS || self.endpoints.contains_key(&subject))
        {
            link.note_told(subject);
            if self.endpoints.insert(subject, data).is_none() {
                self.last_life += 1;
                self.lives.insert(subject, self.last_life);
            }
            self.is_changed = true;
        }
    }

    pub(super) fn learn_config(&mut self, change: &Change) {
        let Some(key) = change.key_hash else { return };
        // Whoever has sent it waits for a reply, even if another has had the same.
        self.confirmed.remove(&key);
        self.is_changed = true;
        let earlier = self.configs.remove(&key);
        let is_ours = |guid: Guid| guid.prefix == self.own.prefix && self.endpoints.contains_key(&guid);
        let Some(config) = StreamConfig::decode(&change.payload).filter(|config| {
            change.alive
                && key == key_of(config.writer, config.reader)
                && (is_ours(config.writer) || is_ours(config.reader))
        }) else {
            return;
        };
        // A restarted CUC does not know the schedule yet, and the devices still run it.
        let kept =
            earlier.and_then(|earlier| earlier.applied).filter(|_| config.protection == Protection::Pending);
        if self.configs.len() < limits::FLOWS {
            let version = config.version();
            let applied = config.schedule.clone().or(kept);
            self.configs.insert(key, Configured { config, version, applied });
        }
    }

    /// It is gone once no server that answers still names it.
    pub(super) fn retract(&mut self, teller: GuidPrefix, guid: Guid, now: Instant) {
        self.links.entry(teller).and_modify(|link| _ = link.told.remove(&guid));
        if !self.links.values().any(|link| link.told.contains(&guid) && link.end_of_lease() > now) {
            self.forget(guid);
        }
    }

    /// An endpoint, or a participant with all of its own.
    pub(super) fn forget(&mut self, guid: Guid) {
        let is_whole = guid.entity == EntityId::PARTICIPANT;
        let stays = |other: &Guid| if is_whole { other.prefix != guid.prefix } else { *other != guid };
        if is_whole {
            self.participants.remove(&guid.prefix);
            self.links.retain(|&prefix, link| prefix != guid.prefix || link.kind == Kind::Server);
        }
        self.endpoints.retain(|other, _| stays(other));
        self.lives.retain(|other, _| stays(other));
        self.links.values_mut().for_each(|link| link.told.retain(stays));
        self.configs.retain(|_, held| stays(&held.config.writer) && stays(&held.config.reader));
        self.confirmed.retain(|key, _| self.configs.contains_key(key));
        self.is_changed = true;
    }
}
