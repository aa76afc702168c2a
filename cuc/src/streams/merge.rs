//! One stream for all the flows that the edge cannot tell apart.

use std::collections::{BTreeMap, BTreeSet};

use takt_model::{Nanos, Stream, UdpFlow};

use super::Route;
use super::framing::{Burst, Framing};
use crate::flows::{Flow, Needs, Protocol};

/// Leaves room for two IPv6 addresses within the limit on names.
const TOPIC_CHARACTERS: usize = 100;

/// The period and the size, or why the flow stays best effort.
pub(crate) fn traffic_of(flow: &Flow) -> Result<(Nanos, u32), &'static str> {
    let [no_period, no_size] = match flow.protocol {
        Protocol::Dds => [
            "no period: give the writer a deadline, or state tsn.period_ns",
            "no size: the writer announces none that can be trusted; state tsn.size",
        ],
        Protocol::SomeIp => ["no period: state tsn.period_ns in a rule", "no size: state tsn.size in a rule"],
        Protocol::SomeIpOverTcp => return Err("over TCP: only UDP gets a stream"),
    };
    Ok((flow.needs.period_ns.ok_or(no_period)?, flow.needs.size.ok_or(no_size)?))
}

/// GUIDs are left out, so that a restarted application gets the same name.
pub(crate) fn stream_name(topic: &str, udp: UdpFlow) -> String {
    let topic: String = topic.chars().take(TOPIC_CHARACTERS).collect();
    format!("{topic}-{}-{}-{}", udp.source.ip(), udp.destination.ip(), udp.destination.port())
        .replace(|c: char| !c.is_ascii_alphanumeric() && !"-._".contains(c), "_")
}

/// The strictest of each need, and room for every writer at once. `acknowledged` counts the reliable
/// flows in the other direction whose ACKNACKs come to the same port. `None` if no flow has traffic
/// to reserve for.
pub(crate) fn stream_for(
    name: String,
    flows: &[(&Flow, &Route)],
    acknowledged: usize,
    has_second_path: impl Fn(&Route) -> bool,
) -> Option<Stream> {
    let (_, route) = flows.first()?;
    let framing = Framing::new(route.listener_address.is_ipv4());
    // A writer sends one datagram to a port or a group, however many readers share it.
    let mut by_writer: BTreeMap<_, Burst> = BTreeMap::new();
    let mut all = Vec::new();
    for (flow, _) in flows {
        let Ok((_, size)) = traffic_of(flow) else { continue };
        let own = framing.burst(size, flow);
        let burst = by_writer.entry((&flow.topic, &flow.talker.guid)).or_insert(own);
        *burst = Burst {
            frames: burst.frames.max(own.frames),
            frame_bytes: burst.frame_bytes.max(own.frame_bytes),
        };
        all.push(&flow.needs);
    }
    let shortest = |time: fn(&Needs) -> Option<Nanos>| all.iter().copied().filter_map(time).min();
    let period = shortest(|needs| needs.period_ns)?;
    let bursts =
        by_writer.values().copied().chain(std::iter::repeat_n(framing.acknowledgement(), acknowledged));
    let frame_bytes = bursts.clone().map(|burst| burst.frame_bytes).max()?;

    let listeners: BTreeSet<&String> = flows.iter().map(|(_, route)| &route.listener).collect();
    let mut stream = Stream::new(
        name,
        route.talker.clone(),
        listeners.into_iter().cloned().collect(),
        frame_bytes,
        period,
    );
    stream.frames = bursts.map(|burst| burst.frames).fold(0, u32::saturating_add);
    stream.min_frame_bytes = flows.iter().map(|(flow, _)| framing.smallest_frame(flow.protocol)).min();
    // Several writers do not release together, whatever each of them knows.
    stream.time_aware = by_writer.len() == 1 && all.iter().all(|needs| needs.time_aware);
    stream.max_latency_ns = shortest(|needs| needs.latency_ns);
    stream.max_jitter_ns = shortest(|needs| needs.jitter_ns);
    stream.priority = all.iter().filter_map(|needs| needs.priority).max();
    stream.vid = all.iter().filter_map(|needs| needs.vid).min();
    stream.redundancy = all.iter().filter_map(|needs| needs.redundancy).max().unwrap_or(1);
    let mut undecided: Vec<&Route> = flows
        .iter()
        .filter(|(flow, _)| flow.needs.reliable && flow.needs.redundancy.is_none())
        .map(|&(_, route)| route)
        .collect();
    undecided.dedup_by_key(|route| &route.listener);
    if undecided.into_iter().any(has_second_path) {
        stream.redundancy = stream.redundancy.max(2);
    }
    stream.udp = Some(route.udp());
    // Writers that share a port keep the ordinary form, for which a radio has no route.
    if let (Some(miss_rate), 1) = (all.iter().filter_map(|needs| needs.miss_rate).min(), by_writer.len()) {
        (stream.sample_bytes, stream.miss_rate) =
            (all.iter().filter_map(|needs| needs.size).max(), Some(miss_rate));
        (stream.frame_bytes, stream.frames, stream.min_frame_bytes, stream.max_jitter_ns) =
            (1_522, 1, None, None);
        stream.max_latency_ns = stream.max_latency_ns.min(Some(period));
    }
    Some(stream)
}
