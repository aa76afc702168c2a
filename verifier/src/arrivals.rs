//! When a stream's frames join the queue of one hop.

use crate::stream::AdmittedStream;
use crate::topology::Topology;
use crate::traffic::{Feed, Moment, Passage, Source, Span, Time, User};

/// A VLAN tag and an R-TAG. A stream's size counts both, but its frames may get them only in a bridge.
const TAG_BYTES: i64 = 10;

/// `instances` is how many successive releases are followed one by one.
pub(crate) fn user(
    id: usize,
    stream: &AdmittedStream,
    hop: usize,
    instances: u32,
    topology: &Topology,
) -> User {
    let port = &topology.ports[stream.hops[hop].port];
    let at_talker = stream.hops[hop].feeders.is_empty();
    let passages = if at_talker { releases(stream, instances) } else { forwarded(stream, hop, topology) };
    User {
        stream: id,
        hop,
        queue: stream.queue,
        period: stream.period,
        frames: stream.frames,
        wire: Span::new(port.time_for(stream.bytes.lo), port.time_for(stream.bytes.hi) + port.lateness()),
        mbps: port.mbps,
        send_delay: port.lateness(),
        skew: if at_talker { 0 } else { topology.sync_error },
        feed: feed(stream, hop, &passages, topology),
        passages,
    }
}

/// `passages` are those that reach the hop.
fn feed(stream: &AdmittedStream, hop: usize, passages: &[Passage], topology: &Topology) -> Option<Feed> {
    let hop = &stream.hops[hop];
    let [feeder] = hop.feeders[..] else { return None };
    let feeder = &stream.hops[feeder];
    let (ingress, egress) = (&topology.ports[feeder.port], &topology.ports[hop.port]);
    let bridge = &topology.nodes[egress.node];
    if egress.mbps < ingress.mbps || egress.lateness() > 0 || bridge.cut_through_bytes.is_some() {
        return None;
    }
    let longest_delay = ingress.propagation + bridge.processing.hi + topology.sync_error;
    let overhangs = (feeder.passages.iter().zip(passages))
        .map(|(sent, arrived)| sent.end.clock.hi + longest_delay - arrived.ready.clock.hi);
    Some(Feed { ingress: feeder.port, overhang: overhangs.max()?, growth: egress.time_for(TAG_BYTES) })
}

fn releases(stream: &AdmittedStream, instances: u32) -> Vec<Passage> {
    let release = |instance: u32, frame: u32| {
        let release = Span::at(stream.offset + Time::from(instance) * stream.period);
        let ready = Moment { clock: release, age: Span::at(0) }.plus(Span::new(0, stream.release_delay));
        Passage {
            source: Source::Release { instance },
            frame,
            period: stream.time_aware.then(|| Time::from(instances) * stream.period),
            release,
            most_frames: 1,
            most_bytes: stream.bytes.hi,
            ready,
            start: ready,
            end: ready,
        }
    };
    (0..instances)
        .flat_map(|instance| (0..stream.frames as u32).map(move |frame| release(instance, frame)))
        .collect()
}

fn forwarded(stream: &AdmittedStream, hop: usize, topology: &Topology) -> Vec<Passage> {
    let hop = &stream.hops[hop];
    let egress = &topology.ports[hop.port];
    let bridge = &topology.nodes[egress.node];
    let mut passages = Vec::with_capacity(stream.hops[hop.feeders[0]].passages.len());
    for feeder in hop.feeders.iter().map(|&feeder| &stream.hops[feeder]) {
        let ingress = &topology.ports[feeder.port];
        let header = bridge.cut_through_bytes.filter(|_| egress.mbps <= ingress.mbps);
        for sent in feeder.passages.iter() {
            let late = Span::new(0, ingress.lateness());
            let received =
                header.map_or(sent.end, |bytes| sent.start.plus(late.shifted(ingress.time_for(bytes))));
            let mut ready = received.plus(bridge.processing.shifted(ingress.propagation));
            ready.clock = ready.clock.widened(topology.sync_error);
            if sent.period.is_some() {
                ready = ready.tightened(sent.release, topology.sync_error);
            }
            passages.push(Passage { ready, start: ready, end: ready, ..*sent });
        }
    }
    if hop.feeders.len() > 1 {
        merge_copies(&mut passages, hop.shuffled);
    }
    passages
}

/// The first copy goes on, and after a link failure any copy may be the first.
fn merge_copies(passages: &mut Vec<Passage>, shuffled: bool) {
    passages.sort_by_key(|passage| (passage.source, passage.frame));
    passages.dedup_by(|copy, kept| {
        let same = (copy.source, copy.frame) == (kept.source, kept.frame);
        if same {
            kept.ready = kept.ready.hull(copy.ready);
            kept.period = kept.period.and(copy.period);
        }
        same
    });
    // Members that shuffle differently can each bring another frame first.
    for train in passages.chunk_by_mut(|a, b| a.source == b.source).filter(|_| shuffled) {
        let first = train[0].ready;
        for passage in train {
            passage.ready = passage.ready.hull(first);
        }
    }
}
