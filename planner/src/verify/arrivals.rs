//! When a stream's frames join the queue of one hop.

use super::fabric::Fabric;
use super::flow::Flow;
use super::traffic::{Moment, Passage, Source, Span, Time, User};

/// `instances` is how many successive releases are followed one by one.
pub(super) fn user(id: usize, flow: &Flow, hop: usize, instances: u32, fabric: &Fabric) -> User {
    let port = &fabric.ports[flow.hops[hop].port];
    let at_talker = flow.hops[hop].feeders.is_empty();
    User {
        flow: id,
        hop,
        queue: flow.queue,
        period: flow.period,
        frames: flow.frames,
        wire: Span::new(port.time_for(flow.bytes.lo), port.time_for(flow.bytes.hi) + port.send_delay),
        mbps: port.mbps,
        send_delay: port.send_delay,
        skew: if at_talker { 0 } else { fabric.sync_error },
        passages: if at_talker { releases(flow, instances) } else { forwarded(flow, hop, fabric) },
    }
}

fn releases(flow: &Flow, instances: u32) -> Vec<Passage> {
    let release = |instance: u32, frame: u32| {
        let release = Span::at(flow.offset + Time::from(instance) * flow.period);
        let ready = Moment { clock: release, age: Span::at(0) }.plus(Span::new(0, flow.release_delay));
        Passage {
            source: Source::Release { instance },
            frame,
            period: flow.time_aware.then(|| Time::from(instances) * flow.period),
            release,
            most_frames: 1,
            most_bytes: flow.bytes.hi,
            ready,
            start: ready,
            end: ready,
        }
    };
    (0..instances)
        .flat_map(|instance| (0..flow.frames as u32).map(move |frame| release(instance, frame)))
        .collect()
}

fn forwarded(flow: &Flow, hop: usize, fabric: &Fabric) -> Vec<Passage> {
    let hop = &flow.hops[hop];
    let egress = &fabric.ports[hop.port];
    let bridge = &fabric.nodes[egress.node];
    let mut passages = Vec::with_capacity(flow.hops[hop.feeders[0]].passages.len());
    for feeder in hop.feeders.iter().map(|&feeder| &flow.hops[feeder]) {
        let ingress = &fabric.ports[feeder.port];
        let header = bridge.cut_through_bytes.filter(|_| egress.mbps <= ingress.mbps);
        for sent in &feeder.passages {
            let late = Span::new(0, ingress.send_delay);
            let received =
                header.map_or(sent.end, |bytes| sent.start.plus(late.shifted(ingress.time_for(bytes))));
            let mut ready = received.plus(bridge.processing.shifted(ingress.propagation));
            ready.clock = ready.clock.widened(fabric.sync_error);
            if sent.period.is_some() {
                ready = ready.tightened(sent.release, fabric.sync_error);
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
