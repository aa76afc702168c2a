//! Streams that the CNC holds for this owner from before: an earlier run's, or the active CUC's.

use std::collections::HashMap;

use takt_model::{Stream, UdpFlow};

#[derive(Default)]
pub(super) struct Inheritance {
    streams: HashMap<String, Stream>,
    names: HashMap<UdpFlow, String>,
}

impl Inheritance {
    pub(super) fn new(streams: Vec<Stream>) -> Self {
        let names = streams.iter().filter_map(|stream| Some((stream.udp?, stream.name.clone()))).collect();
        Self { streams: streams.into_iter().map(|stream| (stream.name.clone(), stream)).collect(), names }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.streams.is_empty()
    }

    pub(super) fn get(&self, name: &str) -> Option<&Stream> {
        self.streams.get(name)
    }

    pub(super) fn name_for(&self, udp: UdpFlow) -> Option<&String> {
        self.names.get(&udp)
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.streams.remove(name).and_then(|stream| self.names.remove(&stream.udp?));
    }

    /// With all the room of the inherited stream, whose other flows may not have been relearned yet.
    pub(super) fn widened(&self, stream: &Stream) -> Option<Stream> {
        let old = self
            .get(&stream.name)
            .filter(|old| old.udp.is_some() && (old.udp, &old.talker) == (stream.udp, &stream.talker))?;
        let tighter = |a: Option<_>, b| a.into_iter().chain(b).min();
        let mut wide = stream.clone();
        wide.listeners.extend(old.listeners.iter().cloned());
        wide.listeners.sort();
        wide.listeners.dedup();
        (wide.frames, wide.frame_bytes) =
            (stream.frames.max(old.frames), stream.frame_bytes.max(old.frame_bytes));
        wide.min_frame_bytes = stream.min_frame_bytes.into_iter().chain(old.min_frame_bytes).min();
        wide.period_ns = stream.period_ns.min(old.period_ns);
        wide.max_latency_ns = tighter(stream.max_latency_ns, old.max_latency_ns);
        wide.max_jitter_ns = tighter(stream.max_jitter_ns, old.max_jitter_ns);
        (wide.priority, wide.vid) = (stream.priority.max(old.priority), old.vid.or(stream.vid));
        (wide.redundancy, wide.time_aware) =
            (stream.redundancy.max(old.redundancy), stream.time_aware && old.time_aware);
        wide.figures = stream.figures.max(old.figures);
        Some(wide)
    }
}
