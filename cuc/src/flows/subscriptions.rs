//! From a SOME/IP subscription to a flow.

use std::net::SocketAddr;

use super::{End, Flow, Habits, Mismatch, Needs, Pairing, Protocol, Rules, Unmatched};
use crate::events::{Subscription, SubscriptionId};

pub(super) fn pairing(id: SubscriptionId, state: Subscription, rules: &Rules) -> Pairing {
    let topic = format!("{:#06x}.{:#06x}.{:#06x}", id.service.service, id.service.instance, id.eventgroup);
    let end = |address| End { guid: String::new(), addresses: vec![address] };
    // Without the offer the talker's port is unknown, and a stream does not need it.
    let (talker, listener) =
        (end(state.talker.unwrap_or(SocketAddr::new(id.service.server, 0))), end(id.listener));
    let protocol = if state.is_tcp { Protocol::SomeIpOverTcp } else { Protocol::SomeIp };
    if state.is_accepted != Some(true) {
        let mismatch = if state.is_accepted.is_none() { Mismatch::Unanswered } else { Mismatch::Refused };
        return Err(Box::new(Unmatched { protocol, topic, talker, listener, mismatch }));
    }
    let threshold =
        "only the multicast group is reserved; a server below its multicast threshold sends unicast";
    Ok(Flow {
        needs: Needs::new(rules.for_topic(&topic), false, false),
        habits: Habits::PLAIN,
        warnings: state.multicast.map(|_| threshold.to_owned()).into_iter().collect(),
        protocol: if state.multicast.is_some() { Protocol::SomeIp } else { protocol },
        multicast: state.multicast,
        dds_domain: None,
        is_heard: true,
        topic,
        talker,
        listener,
    })
}
