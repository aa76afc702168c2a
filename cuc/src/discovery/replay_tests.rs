//! The server and the matcher on what real clients sent to the stock server.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

use takt_model::Nanos;

use super::server::{Server, server_prefix};
use crate::flows::{Flow, Matcher, Rules};
use crate::testing::{options, pcap};

/// From version 3 on, the stock server has a random prefix, which the clients put in their INFO_DST.
fn readdressed(mut datagram: Vec<u8>) -> Vec<u8> {
    if datagram[20..].starts_with(&[0x0e, 1, 12, 0]) {
        datagram[24..36].copy_from_slice(&server_prefix(0).0);
    }
    datagram
}

/// Each flow as it began, and how many remain once every lease has run out.
fn replay(name: &str) -> Option<(Vec<Flow>, usize)> {
    let start = Instant::now();
    let mut server =
        Server::new(&options(""), Box::new(|client| client), Vec::new(), (start, SystemTime::UNIX_EPOCH));
    let mut now = start;
    for datagram in pcap::read(name)?.into_iter().filter(|datagram| datagram.to.port() == 11811) {
        now = start + datagram.time;
        assert_eq!(server.handle_datagram(datagram.from, &readdressed(datagram.bytes), now), Ok(()));
        _ = server.transmit(now);
    }
    while let Some(timeout) = server.poll_timeout().filter(|&timeout| timeout < now + Duration::from_secs(60))
    {
        server.handle_timeout(timeout);
        _ = server.transmit(timeout);
    }

    let mut matcher = Matcher::new(Rules::default());
    let (mut begun, mut current) = (BTreeMap::new(), BTreeMap::new());
    for (id, flow) in server.take_events().into_iter().flat_map(|event| matcher.handle(event)) {
        current.insert(id, flow.is_some());
        if let Some(Ok(flow)) = flow {
            begun.entry(id).or_insert(flow);
        }
    }
    Some((begun.into_values().collect(), current.into_values().filter(|&alive| alive).count()))
}

#[test]
fn one_writer_and_two_readers_make_two_flows_that_end() {
    for name in ["fastdds29_ds_clean_and_sigkill", "fastdds32_ds_clean_and_sigkill"] {
        let Some((flows, remaining)) = replay(name) else { return };
        assert_eq!((flows.len(), remaining), (2, 0), "{name}");
        assert_ne!(flows[0].listener.addresses, flows[1].listener.addresses);
        for Flow { topic, needs, .. } in flows {
            assert_eq!((topic.as_str(), needs.reliable, needs.vid), ("Brake", true, None));
            assert_eq!(
                [needs.period_ns, needs.latency_ns],
                [500_000_000, 5_000_000].map(|ns| Some(Nanos(ns)))
            );
        }
    }
}

#[test]
fn a_ros_topic_has_a_flow_without_a_size() {
    let Some((flows, remaining)) = replay("ros2_kilted_ds") else { return };
    let chatter = flows.iter().filter(|flow| flow.topic == "rt/chatter");
    assert!(chatter.map(|flow| flow.needs.size).eq([None]));
    assert_eq!(remaining, 0);
}
