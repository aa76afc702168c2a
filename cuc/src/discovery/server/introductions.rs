//! Who must hear of whom, and when.

use takt_dds::{EndpointData, EntityId, Guid, GuidPrefix, Role};

use super::Server;
use crate::announcements::{Kind, Usage};
use crate::discovery::client::{BYTES_TO_KNOW, Client};
use crate::discovery::veil;
use crate::events::Pair;
use crate::fault::Fault;

const PREFIXES: [GuidPrefix; 2] = [GuidPrefix([0; 12]), GuidPrefix([0xff; 12])];
const ENTITIES: [EntityId; 2] = [EntityId([0; 4]), EntityId([0xff; 4])];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// Also for a pair whose QoS does not match, so that its applications can report that.
    Introduce,
    /// Neither may hear of the other yet.
    Hold,
    /// Neither needs to hear of the other.
    Apart,
}

/// What a client is to be told.
#[derive(Clone, Copy)]
enum News {
    Plain(Guid),
    /// A reader, under the [`veil`].
    Veiled(Guid),
}

/// Decides when the two ends of a pair may hear of each other.
pub(crate) trait Gate {
    fn verdict(&self, pair: Pair) -> Verdict;
    /// The writer's participant knows the reader already, so holding the pair would stop nothing.
    fn give_up(&mut self, pair: Pair);
    /// A pair that is no longer held.
    fn next_released(&mut self) -> Option<Pair>;
}

impl Server {
    /// The gate must have had the events. Returns the first fault.
    pub(crate) fn introduce(&mut self, gate: &mut impl Gate) -> Result<(), Fault> {
        let mut outcome = Ok(());
        loop {
            while let Some(pair) = gate.next_released() {
                self.consider_pair(pair);
            }
            let Some((whom, subject)) = self.to_consider.pop_first() else { return outcome };
            if let Some(news) = self.news_for(whom, subject, gate) {
                outcome = outcome.and(self.tell(whom, news));
            }
        }
    }

    pub(super) fn audience_of(&self, guid: Guid) -> Vec<GuidPrefix> {
        self.audience.range((guid, PREFIXES[0])..=(guid, PREFIXES[1])).map(|&(_, whom)| whom).collect()
    }

    /// For a participant or an endpoint that is new or has changed.
    pub(super) fn consider_news_of(&mut self, guid: Guid) {
        for whom in self.audience_of(guid) {
            self.clients.entry(whom).and_modify(|client| _ = client.known.insert(guid, false));
            self.to_consider.insert((whom, guid));
        }
        self.to_consider.extend(self.watchers.iter().map(|&whom| (whom, guid)));
    }

    pub(super) fn consider_counterparts_of(&mut self, endpoint: &EndpointData) {
        self.pairs_of(endpoint, PREFIXES)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|pair| self.consider_pair(pair));
    }

    pub(super) fn consider_everything_for(&mut self, whom: GuidPrefix) {
        for client in self.clients.values() {
            let guids = client.endpoints.keys().copied().chain([client.announcement.data.guid()]);
            self.to_consider.extend(guids.map(|guid| (whom, guid)));
        }
    }

    fn consider_pair(&mut self, Pair { writer, reader }: Pair) {
        self.to_consider.extend([(writer.prefix, reader), (reader.prefix, writer)]);
    }

    /// With the counterparts whose participants are within `prefixes`.
    fn pairs_of(&self, endpoint: &EndpointData, prefixes: [GuidPrefix; 2]) -> impl Iterator<Item = Pair> {
        let role = if endpoint.role == Role::Writer { Role::Reader } else { Role::Writer };
        let [first, last] = [0, 1].map(|end| (role, Guid { prefix: prefixes[end], entity: ENTITIES[end] }));
        let members =
            self.topics.get(&endpoint.topic).into_iter().flat_map(move |all| all.range(first..=last));
        members.map(|&(_, counterpart)| Pair::of(endpoint, counterpart))
    }

    /// What `whom` is to be told now: the subject, or only its participant.
    fn news_for(&self, whom: GuidPrefix, subject: Guid, gate: &mut impl Gate) -> Option<News> {
        let client = self.clients.get(&whom)?;
        let owner = self.clients.get(&subject.prefix)?;
        if whom == subject.prefix || !client.announcement.data.shares_domain_with(&owner.announcement.data) {
            return None;
        }
        let participant = owner.announcement.data.guid();
        if subject == participant {
            return (client.known.get(&subject) != Some(&true)).then_some(News::Plain(subject));
        }
        if (client.kind(), owner.kind()) == (Kind::Peer, Kind::Peer) {
            return self.may_meet(client, owner, subject, gate).then_some(News::Plain(participant));
        }
        let endpoint = &owner.endpoints.get(&subject)?.data;
        let pairs: Vec<Pair> = self.pairs_of(endpoint, [whom; 2]).collect();
        let known = client.known.get(&subject);
        let is_new_to_watcher = known.is_none() && self.watchers.contains(&whom);
        let takes_veil = self.is_network_first && endpoint.role == Role::Reader && is_new_to_watcher;
        if takes_veil || client.veiled.contains(&subject) {
            return news_of_veiled(client, subject, &pairs, gate);
        }
        if known == Some(&true) {
            pairs.into_iter().filter(|pair| pair.reader == subject).for_each(|pair| gate.give_up(pair));
            return None;
        }
        let has = |verdict| pairs.iter().any(|&pair| gate.verdict(pair) == verdict);
        let is_concerned = known.is_some() || self.watchers.contains(&whom) || has(Verdict::Introduce);
        (is_concerned && !has(Verdict::Hold)).then_some(News::Plain(subject))
    }

    /// Two peers tell each other of all their endpoints, so only their first meeting can wait.
    fn may_meet(&self, client: &Client, owner: &Client, subject: Guid, gate: &mut impl Gate) -> bool {
        let whom = [client.announcement.data.prefix; 2];
        if client.known.contains_key(&owner.announcement.data.guid()) {
            let pairs =
                owner.endpoints.get(&subject).into_iter().flat_map(|end| self.pairs_of(&end.data, whom));
            pairs.for_each(|pair| gate.give_up(pair));
            return false;
        }
        let pairs = owner.endpoints.values().flat_map(|endpoint| self.pairs_of(&endpoint.data, whom));
        let verdicts: Vec<Verdict> = pairs.map(|pair| gate.verdict(pair)).collect();
        verdicts.contains(&Verdict::Introduce) && !verdicts.contains(&Verdict::Hold)
    }

    fn tell(&mut self, whom: GuidPrefix, news: News) -> Result<(), Fault> {
        let (News::Plain(subject) | News::Veiled(subject)) = news;
        let [Some(client), Some(owner)] = self.clients.get_disjoint_mut([&whom, &subject.prefix]) else {
            return Ok(());
        };
        if !client.known.contains_key(&subject) {
            self.quotas.check(client.home, Usage::bytes(2 * BYTES_TO_KNOW))?;
        }
        let participant = owner.announcement.data.guid();
        if client.known.get(&participant) != Some(&true) {
            client.tell_of_participant(owner.announcement.clone(), owner.sequence);
        }
        match (owner.endpoints.get(&subject), news) {
            (Some(endpoint), News::Plain(_)) => client.tell_of_endpoint(endpoint.clone()),
            (Some(reader), News::Veiled(_)) => client.tell_of_veiled(reader.veiled()),
            (None, _) => {}
        }
        self.audience.extend([(participant, whom), (subject, whom)]);
        self.touched.insert(whom);
        self.recharge(whom);
        Ok(())
    }
}

/// For a super client that does not know the reader's true partitions. `pairs` are with its own writers.
fn news_of_veiled(client: &Client, reader: Guid, pairs: &[Pair], gate: &mut impl Gate) -> Option<News> {
    let known = client.known.get(&reader);
    let sees_through = |pair: &Pair| {
        let writer = client.endpoints.get(&pair.writer);
        writer.is_some_and(|writer| veil::is_seen_through(&client.announcement.data, &writer.data))
    };
    if pairs.iter().any(sees_through) && known.is_some() {
        // That writer has matched the veiled reader, rightly or not, and only the truth can settle it.
        pairs.iter().for_each(|&pair| gate.give_up(pair));
        return Some(News::Plain(reader));
    }
    let has = |verdict| pairs.iter().any(|&pair| gate.verdict(pair) == verdict);
    if has(Verdict::Hold) {
        None
    } else if has(Verdict::Introduce) || pairs.iter().any(sees_through) {
        Some(News::Plain(reader))
    } else {
        (known != Some(&true)).then_some(News::Veiled(reader))
    }
}
