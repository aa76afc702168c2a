//! What a stream has room for, when its port carries more than one flow's samples.

use super::*;
use crate::events::{ServiceId, Subscription, SubscriptionId};
use crate::testing::{alive_in, participant};

const SMALL: &str = "tsn.period_ns=10000000;tsn.size=100";
const IMAGE: &str = "tsn.period_ns=100000000;tsn.size=300000";

fn stated(topic: &str, hints: &str) -> [EndpointData; 2] {
    [hinted(writer(11, topic), hints), reader(10, topic)]
}

fn small_topics_and(hints: &str) -> impl Iterator<Item = EndpointData> {
    ["A", "B", "C"].into_iter().flat_map(|topic| stated(topic, SMALL)).chain(stated("Image", hints))
}

fn mbps(stream: &Stream) -> u64 {
    let every = stream.period_ns.min(stream.latency_bound());
    u64::from(stream.frames) * u64::from(stream.frame_bytes + 20) * 8000 / every.0
}

#[test]
fn a_bridge_gets_no_stream_while_a_flow_to_its_port_is_unknown() {
    let mut bench = Bench::of(stated("Brake", SMALL));
    bench.see(unknown("rt/odom").map(alive));
    assert!(bench.cnc.streams.is_empty());
    let reason = bench.flow("Brake").reason.unwrap();
    assert!(reason.contains("nothing is known of rt/odom"), "{reason}");

    bench.serve_with_agent();
    assert_eq!((bench.stream().frames, bench.stream().excess), (1, Excess::Demote));
    assert!(bench.flow("Brake").warnings[0].contains("may take its room"));
}

#[test]
fn a_reliable_flow_gets_room_for_two_repairs_if_it_is_fast_or_full_frames_are_refused() {
    let is_short: fn(&Stream) -> bool = |stream| stream.frame_bytes < 1000;
    for (hint, fits) in
        [("", is_short), ("tsn.period_ns=500000", |_| true), ("tsn.latency_ns=500000", |_| true)]
    {
        let mut bench = with(Bench::of([]), |bench| bench.cnc.fits = fits);
        bench.see([alive(hinted(writer(11, "Brake"), hint)), alive(reliable(reader(10, "Brake")))]);
        assert_eq!((bench.stream().frames, bench.stream().frame_bytes), (2, 402));
        assert!(bench.flow("Brake").warnings[0].contains("only two repairs"));
    }
}

#[test]
fn a_bridge_has_room_for_what_stacks_send_besides_samples() {
    let room = |events: Vec<Event>| {
        let bench = with(Bench::of([]), |bench| bench.see(events));
        (bench.stream().frames, bench.stream().frame_bytes)
    };
    let [writer, reader] = stated("Brake", SMALL);
    let plain = vec![alive(writer.clone()), alive(reader.clone())];
    assert_eq!(room(plain), (1, 282));
    assert_eq!(room(vec![alive(writer.clone()), alive(reliable(reader.clone()))]), (2, 1522));

    let housekeeping = ["rt/rosout", "rq/aRequest", "rr/bReply"].into_iter().flat_map(unknown);
    assert_eq!(
        room([writer.clone(), reader.clone()].into_iter().chain(housekeeping).map(alive).collect()),
        (3, 1522)
    );

    let one_port = with(participant(10), |data| data.metatraffic_unicast = data.default_unicast.clone());
    assert_eq!(room(vec![alive(writer), alive_in(one_port, reader)]), (5, 1522));
}

#[test]
fn some_ip_has_room_for_packed_events_and_replies() {
    let mut bench = Bench::of([]);
    bench.set_rules("rules = [{topic = '*', tsn = {period_ns = 10_000_000, size = 8}}]");
    let service = ServiceId { server: [192, 0, 2, 11].into(), service: 1, instance: 1, major_version: 1 };
    let listener: std::net::SocketAddr = "192.0.2.10:4000".parse().unwrap();
    let id = SubscriptionId { service, eventgroup: 1, client: listener.ip(), counter: 0, listener };
    let state = Subscription { talker: None, multicast: None, is_tcp: false, is_accepted: Some(true) };
    bench.see([Event::Subscription(id, Some(state))]);
    assert_eq!((bench.stream().frames, bench.stream().frame_bytes), (3, 1522));
    bench.set_rules("rules = []");
    assert!(bench.cnc.streams.is_empty());
}

#[test]
fn a_slow_flow_adds_its_own_frames_and_no_more() {
    let slow = stated("Slow", "tsn.period_ns=1000000000;tsn.size=100;tsn.burst=3");
    let bench = Bench::of(stated("Fast", SMALL).into_iter().chain(slow));
    assert_eq!((bench.stream().frames, bench.stream().period_ns), (4, Nanos(10_000_000)));
}

#[test]
fn a_large_topic_takes_neither_protection_nor_bandwidth_from_small_ones() {
    let mut bench = Bench::of(small_topics_and(IMAGE));
    for frame_bytes in [1522, 282] {
        let stream = bench.stream();
        assert_eq!((stream.frame_bytes, stream.latency_bound()), (frame_bytes, Nanos(10_000_000)));
        assert!(mbps(stream) < 25, "{stream:?}");
        assert!(["A", "B", "C"].iter().all(|topic| bench.flow(topic).reason.is_none()));
        let image = bench.flow("Image");
        assert!(image.stream.is_none() && image.reason.unwrap().starts_with("left out"));
        bench.serve_with_agent();
    }
}

#[test]
fn where_a_large_topic_cannot_be_told_apart_the_stream_reserves_the_sum() {
    let mut bench = Bench::of(small_topics_and(IMAGE));
    // Its samples come as RTPS fragments, each of which has the port.
    bench.send(
        "Image",
        Sending { every_ms: 100, size: 300_000, datagram_bytes: 1400, ..Sending::default() },
        2,
    );
    assert!((25..40).contains(&mbps(bench.stream())), "{:?}", bench.stream());
    assert_eq!(bench.flow("Image").reason, None);
    assert_eq!(
        bench.flow("A").warnings,
        ["its latency bound is 100 ms, because slower flows share its stream"]
    );
}

#[test]
fn a_flow_that_is_refused_leaves_the_stream_to_the_others() {
    let cnc = with(MockCnc::new(), |cnc| cnc.fits = |stream| stream.latency_bound() > Nanos(5_000));
    let mut bench = Bench::new(Vec::new(), cnc);
    bench.see(small_topics_and("tsn.period_ns=10000000;tsn.size=100;tsn.latency_ns=5000").map(alive));
    assert_eq!((bench.stream().frames, bench.flow("A").reason), (4, None));
    assert!(bench.flow("Image").reason.unwrap().starts_with("left out"));
}

#[test]
fn a_flow_that_was_left_out_comes_in_when_another_stream_goes() {
    let mut bench = Bench::with_flags(Vec::new(), MockCnc::new(), "--max-mbps 6");
    let fast = "tsn.period_ns=1000000;tsn.size=100";
    bench.see([hinted(writer(11, "X"), fast), reader(12, "X")].map(alive));
    bench.see(stated("A", SMALL).into_iter().chain(stated("B", fast)).map(alive));
    assert!(bench.flow("B").reason.unwrap().starts_with("left out"));
    bench.see([gone(reader(12, "X"))]);
    bench.compare();
    assert_eq!((bench.flow("A").reason, bench.flow("B").reason), (None, None));
}

#[test]
fn a_rare_large_sample_lengthens_the_period_rather_than_take_the_stream() {
    let mut bench = Bench::of(stated("A", SMALL).into_iter().chain(unknown("Map")));
    bench.send("Map", Sending { every_ms: 2000, size: 100_000, ..Sending::default() }, 6);
    assert!(bench.flow("A").reason.is_none() && mbps(bench.stream()) < 15, "{:?}", bench.flow("A"));
}

#[test]
fn a_tree_is_withheld_while_a_reader_in_its_group_is_outside_any_station() {
    let grouped =
        |host| with(reader(host, "A"), |data| data.multicast = vec!["239.255.0.9:7900".parse().unwrap()]);
    let mut bench = Bench::of([writer(11, "A"), grouped(10), grouped(99)]);
    assert!(bench.cnc.streams.is_empty());
    assert!(
        bench.ledger.flow_reports().iter().any(|flow| flow.reason.iter().any(|why| why.contains("tree")))
    );
    bench.see([gone(grouped(99))]);
    assert_eq!(bench.cnc.streams.len(), 1);
}

#[test]
fn a_stream_that_cannot_grow_goes_unless_its_edge_demotes() {
    for has_agent in [false, true] {
        let mut bench =
            Bench::new(Vec::new(), with(MockCnc::new(), |cnc| cnc.fits = |stream| stream.frames < 2));
        if has_agent {
            bench.serve_with_agent();
        }
        bench.see(stated("A", SMALL).into_iter().map(alive));
        bench.see(stated("B", SMALL).into_iter().map(alive));
        bench.compare();
        assert_eq!(bench.cnc.streams.len(), usize::from(has_agent));
    }
}
