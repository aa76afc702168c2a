//! Algorithm 1: an endpoint that comes or goes makes or ends a flow with each counterpart on its topic.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;

use takt_dds::{EndpointData, Guid, Role};

use super::{
    End, Flow, FlowId, Habits, Hints, Needs, Pairing, Protocol, Rules, Unmatched, compatibility,
    subscriptions,
};
use crate::events::{Endpoint, Event, Pair, Source, Subscription, SubscriptionId};

pub(crate) struct Matcher {
    rules: Rules,
    topics: HashMap<String, Topic>,
    subscriptions: BTreeMap<SubscriptionId, Subscription>,
}

#[derive(Default)]
struct Topic {
    rule: Hints,
    writers: BTreeMap<Guid, Endpoint>,
    readers: BTreeMap<Guid, Endpoint>,
}

impl Matcher {
    pub(crate) fn new(rules: Rules) -> Self {
        Self { rules, topics: HashMap::new(), subscriptions: BTreeMap::new() }
    }

    pub(crate) fn rules(&self) -> &Rules {
        &self.rules
    }

    /// Returns every pair that the new rules may have changed.
    pub(crate) fn set_rules(&mut self, rules: Rules) -> Vec<(FlowId, Option<Pairing>)> {
        let subscribed = self
            .subscriptions
            .iter()
            .map(|(&id, &state)| (FlowId::Subscribed(id), Some(subscriptions::pairing(id, state, &rules))));
        let mut pairings: Vec<_> = subscribed.collect();
        for (name, topic) in &mut self.topics {
            let rule = rules.for_topic(name);
            if std::mem::replace(&mut topic.rule, rule) == rule {
                continue;
            }
            for writer in topic.writers.values() {
                pairings.extend(topic.readers.values().map(|reader| {
                    let id = FlowId::Discovered(Pair::of(&writer.data, reader.data.guid));
                    (id, Some(topic.pairing(writer, reader)))
                }));
            }
        }
        self.rules = rules;
        pairings
    }

    /// Every pair that the event bears on, with what it now is; `None` for one that has ended.
    pub(crate) fn handle(&mut self, event: Event) -> Vec<(FlowId, Option<Pairing>)> {
        let (data, source, alive) = match event {
            Event::Alive(endpoint) => (endpoint.data.clone(), endpoint.source, Some(endpoint)),
            Event::Gone(data, source) => (data, source, None),
            Event::Subscription(id, state) => {
                match state {
                    Some(state) => self.subscriptions.insert(id, state),
                    None => self.subscriptions.remove(&id),
                };
                return vec![(
                    FlowId::Subscribed(id),
                    state.map(|state| subscriptions::pairing(id, state, &self.rules)),
                )];
            }
        };
        let new_topic = || Topic { rule: self.rules.for_topic(&data.topic), ..Topic::default() };
        let topic = self.topics.entry(data.topic.clone()).or_insert_with(new_topic);
        let pairings = topic.set(&data, source, alive);
        if topic.writers.is_empty() && topic.readers.is_empty() {
            self.topics.remove(&data.topic);
        }
        pairings
    }
}

impl Topic {
    fn set(
        &mut self,
        data: &EndpointData,
        source: Source,
        alive: Option<Endpoint>,
    ) -> Vec<(FlowId, Option<Pairing>)> {
        let is_writer = data.role == Role::Writer;
        let own = if is_writer { &mut self.writers } else { &mut self.readers };
        // A client's announcements may be heard as well, but the server has all of them and in order.
        if source == Source::Heard && own.get(&data.guid).is_some_and(|known| known.source == Source::Served)
        {
            return Vec::new();
        }
        let old = match &alive {
            Some(endpoint) => own.insert(data.guid, endpoint.clone()),
            None => own.remove(&data.guid),
        };
        let counterparts = if is_writer { &self.readers } else { &self.writers };
        let mut pairs: Vec<Pair> = counterparts.keys().map(|&other| Pair::of(data, other)).collect();
        // A second reader in a group takes the first one with it, and the last but one leaves it alone.
        for reader in old.iter().chain(&alive).filter(|_| !is_writer) {
            for writer in self.writers.values() {
                let fellows = groups(reader).iter().flat_map(|&group| self.fellows(writer, reader, group));
                let fellows: Vec<_> = fellows.collect();
                pairs.extend(fellows.iter().map(|fellow| Pair::of(&writer.data, fellow.data.guid)));
            }
        }
        let pairing =
            |pair: Pair| Some(self.pairing(self.writers.get(&pair.writer)?, self.readers.get(&pair.reader)?));
        pairs.into_iter().map(|pair| (FlowId::Discovered(pair), pairing(pair))).collect()
    }

    fn pairing(&self, writer: &Endpoint, reader: &Endpoint) -> Pairing {
        let topic = writer.data.topic.clone();
        let talker = end(writer);
        let listener = end(reader);
        let shared = match compatibility::check(writer, reader) {
            Ok(shared) => shared,
            Err(mismatch) => {
                return Err(Box::new(Unmatched {
                    protocol: Protocol::Dds,
                    topic,
                    talker,
                    listener,
                    mismatch,
                }));
            }
        };
        let vid = shared.iter().filter_map(|name| name.parse().ok()).find(|vid| (1..=4094).contains(vid));
        let (needs, warnings) = Needs::of_pair(writer, reader, vid, self.rule);
        // The stacks send to a group if the reader has no other address, or if that saves a datagram.
        let is_only_way = reader.data.unicast.is_empty() && !reader.data.multicast.is_empty();
        let is_used =
            |&group: &SocketAddr| is_only_way || self.others_in(writer, reader, group).next().is_some();
        Ok(Flow {
            protocol: Protocol::Dds,
            multicast: groups(reader).iter().copied().find(is_used),
            dds_domain: writer.participant.dds_domain.or(reader.participant.dds_domain),
            is_heard: [writer.source, reader.source].contains(&Source::Heard),
            habits: Habits::of_pair(writer, reader, &listener.addresses),
            topic,
            talker,
            listener,
            needs,
            warnings,
        })
    }

    /// The writer's readers in `group` that are not of this reader's participant.
    fn others_in<'a>(
        &'a self,
        writer: &Endpoint,
        reader: &Endpoint,
        group: SocketAddr,
    ) -> impl Iterator<Item = &'a Endpoint> {
        self.readers.values().filter(move |other| {
            other.data.guid.prefix != reader.data.guid.prefix
                && groups(other).contains(&group)
                && compatibility::check(writer, other).is_ok()
        })
    }

    /// Those others if they are all of one participant, and so depend on this reader for the group's use.
    fn fellows<'a>(&'a self, writer: &Endpoint, reader: &Endpoint, group: SocketAddr) -> Vec<&'a Endpoint> {
        let mut fellows: Vec<&Endpoint> = Vec::new();
        for other in self.others_in(writer, reader, group) {
            if fellows.first().is_some_and(|first| first.data.guid.prefix != other.data.guid.prefix) {
                return Vec::new();
            }
            fellows.push(other);
        }
        fellows
    }
}

fn groups(reader: &Endpoint) -> &[SocketAddr] {
    let has_own = !reader.data.unicast.is_empty() || !reader.data.multicast.is_empty();
    if has_own { &reader.data.multicast } else { &reader.participant.default_multicast }
}

fn end(endpoint: &Endpoint) -> End {
    let own = &endpoint.data.unicast;
    let addresses = if own.is_empty() { &endpoint.participant.default_unicast } else { own };
    End { guid: endpoint.data.guid.to_string(), addresses: addresses.clone() }
}
