//! UDP traffic that no discovery announces.

use std::net::SocketAddr;

use super::{End, Flow, Habits, Hints, Needs, Protocol};

/// The topics of such flows start so.
pub(super) const PREFIX: &str = "udp.";

pub(crate) fn topic(destination: SocketAddr) -> String {
    format!("{PREFIX}{}", destination.port())
}

pub(crate) fn flow(source: SocketAddr, destination: SocketAddr, rule: Hints) -> Flow {
    let end = |address| End { guid: String::new(), addresses: vec![address] };
    Flow {
        protocol: Protocol::Udp,
        topic: topic(destination),
        dds_domain: None,
        talker: end(source),
        listener: end(destination),
        multicast: None,
        is_heard: true,
        needs: Needs::new(rule, false, false),
        habits: Habits::PLAIN,
        warnings: Vec::new(),
    }
}
