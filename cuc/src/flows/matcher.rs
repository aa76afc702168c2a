//! Algorithm 1: an endpoint that comes or goes makes or ends a flow with each counterpart on its topic.

use std::collections::{BTreeMap, HashMap};

use takt_dds::{EndpointData, Guid, Role};

use super::pattern::Pattern;
use super::{End, Flow, FlowId, Hints, Needs, Rules};
use crate::discovery::{Endpoint, Event};

pub(crate) struct Matcher {
    rules: Rules,
    topics: HashMap<String, Topic>,
}

#[derive(Default)]
struct Topic {
    rule: Hints,
    writers: BTreeMap<Guid, Endpoint>,
    readers: BTreeMap<Guid, Endpoint>,
}

impl Matcher {
    pub(crate) fn new(rules: Rules) -> Self {
        Self { rules, topics: HashMap::new() }
    }

    /// Every pair that the endpoint is part of, with the flow that it now has, if any.
    pub(crate) fn handle(&mut self, event: Event) -> Vec<(FlowId, Option<Flow>)> {
        let (data, alive) = match event {
            Event::Alive(endpoint) => (endpoint.data.clone(), Some(endpoint)),
            Event::Gone(data) => (data, None),
        };
        let new_topic = || Topic { rule: self.rules.for_topic(&data.topic), ..Topic::default() };
        let Topic { rule, writers, readers } =
            self.topics.entry(data.topic.clone()).or_insert_with(new_topic);
        let (own, counterparts) =
            if data.role == Role::Writer { (writers, readers) } else { (readers, writers) };
        let pair = |other: &Endpoint| {
            let (writer, reader) = writer_first(data.role, data.guid, other.data.guid);
            let ends = alive.as_ref().map(|endpoint| writer_first(data.role, endpoint, other));
            (
                FlowId::Discovered { writer, reader },
                ends.and_then(|(writer, reader)| flow(writer, reader, *rule)),
            )
        };
        let pairs = counterparts.values().map(pair).collect();
        match alive {
            Some(endpoint) => own.insert(data.guid, endpoint),
            None => own.remove(&data.guid),
        };
        if own.is_empty() && counterparts.is_empty() {
            self.topics.remove(&data.topic);
        }
        pairs
    }
}

fn writer_first<T>(role_of_this: Role, this: T, other: T) -> (T, T) {
    if role_of_this == Role::Writer { (this, other) } else { (other, this) }
}

/// `None` if the stacks will not match the two.
fn flow(writer: &Endpoint, reader: &Endpoint, rule: Hints) -> Option<Flow> {
    let (offer, request) = (&*writer.data, &*reader.data);
    let same_type = offer.type_name == request.type_name
        && offer.guid.entity.is_keyed() == request.guid.entity.is_keyed();
    let shared = shared_partitions(offer, request);
    if !same_type
        || offer.qos.shortfalls(&request.qos, takt_dds::Strictness::FastDds).count() > 0
        || shared.is_empty()
    {
        return None;
    }
    let vid = shared.iter().filter_map(|name| name.parse().ok()).find(|vid| (1..=4094).contains(vid));
    let (needs, warnings) = Needs::of_pair(writer, reader, vid, rule);
    Some(Flow { topic: offer.topic.clone(), talker: end(writer), listener: end(reader), needs, warnings })
}

/// The names that match one of the other side, the reader's first.
fn shared_partitions<'a>(writer: &'a EndpointData, reader: &'a EndpointData) -> Vec<&'a str> {
    let (offered, requested) = (&writer.qos.partitions, &reader.qos.partitions);
    if offered.is_empty() || requested.is_empty() {
        // No list stands for the empty name, which in Fast DDS not even a wildcard matches.
        let is_default = |names: &[String]| names.is_empty() || names.iter().any(String::is_empty);
        return if is_default(offered) && is_default(requested) { vec![""] } else { Vec::new() };
    }
    let matched_by = |names: &'a [String], others: &'a [String]| {
        let patterns: Vec<_> = others.iter().filter_map(|other| Pattern::new(other)).collect();
        let is_matched = move |name: &&String| {
            others.contains(name) || patterns.iter().any(|pattern| pattern.matches(name))
        };
        names.iter().filter(is_matched).map(String::as_str)
    };
    matched_by(requested, offered).chain(matched_by(offered, requested)).collect()
}

fn end(endpoint: &Endpoint) -> End {
    let own = &endpoint.data.unicast;
    let addresses = if own.is_empty() { &endpoint.participant.default_unicast } else { own };
    End { guid: endpoint.data.guid.to_string(), addresses: addresses.clone() }
}
