//! A stream, indexed for the scheduler.

use takt_model::{Nanos, Shaper, Stream};

use super::port::{FRAMING_BYTES, NodeId, Port, Queues};
use super::time::Time;
use super::topology::Topology;

pub(crate) type StreamId = usize;

const R_TAG_BYTES: i64 = 6;
const UNLIMITED: Time = 1 << 60;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub(crate) latency: Time,
    pub(crate) jitter: Time,
}

/// What a stream asks of the wired network.
#[derive(Clone)]
pub(crate) struct Demand {
    pub(crate) talker: NodeId,
    pub(crate) listeners: Vec<NodeId>,
    pub(crate) frame_bytes: u32,
    /// The largest and smallest frame as they occupy a link.
    pub(crate) wire_bytes: i64,
    pub(crate) least_wire_bytes: i64,
    pub(crate) frames: i64,
    pub(crate) period: Time,
    pub(crate) time_aware: bool,
    /// False for a stream that stays on its radio channel.
    pub(crate) is_wired: bool,
    pub(crate) asked: Bounds,
    pub(crate) deadline: Time,
    /// The lowest offset and the highest.
    pub(crate) offsets: [Time; 2],
    pub(crate) release_delay: Time,
    pub(crate) queues: Queues,
    /// The mechanism that each port of its route must offer.
    pub(crate) carrier: Shaper,
    /// Where the search for its windows begins, and the queues that it looks at for now.
    pub(crate) search_from: Time,
    pub(crate) searched_queues: Queues,
    pub(crate) members: usize,
    pub(crate) path: Option<Vec<NodeId>>,
    /// What each listener was told, once the stream is in a plan.
    pub(crate) promised: Option<Vec<Bounds>>,
}

impl Demand {
    /// `stream` must be valid.
    pub(crate) fn new(stream: &Stream, topology: &Topology) -> Self {
        let ids = |names: &[String]| names.iter().map(|name| topology.node_id(name)).collect();
        let r_tag = if stream.redundancy > 1 { R_TAG_BYTES } else { 0 };
        let occupied = |bytes: u32| i64::from(bytes.max(64)) + FRAMING_BYTES + r_tag;
        let limit = |bound: Option<Nanos>| bound.map_or(UNLIMITED, |bound| bound.0 as Time);
        Self {
            talker: topology.node_id(&stream.talker),
            listeners: ids(&stream.listeners),
            frame_bytes: stream.frame_bytes,
            wire_bytes: occupied(stream.frame_bytes),
            least_wire_bytes: occupied(stream.min_frame_bytes.unwrap_or(stream.frame_bytes)),
            frames: stream.frames.into(),
            period: stream.period_ns.0 as Time,
            time_aware: stream.time_aware,
            // The wired part of a radio stream has frames in place of samples.
            is_wired: stream.sample_bytes.is_none(),
            asked: Bounds { latency: stream.latency_bound().0 as Time, jitter: limit(stream.max_jitter_ns) },
            deadline: limit(stream.deadline_ns),
            offsets: [
                stream.earliest_offset_ns.0 as Time,
                limit(stream.latest_offset_ns).min(stream.period_ns.0 as Time - 1),
            ],
            release_delay: stream.release_delay_ns.0 as Time,
            queues: stream.priority.map_or(topology.free_queues, |priority| 1 << priority),
            carrier: Shaper::Gates,
            search_from: 0,
            searched_queues: Queues::MAX,
            members: stream.redundancy.into(),
            path: stream.path.as_deref().map(ids),
            promised: None,
        }
    }

    /// What the listener at `index` must get: the promise if there is one.
    pub(crate) fn limit(&self, index: usize) -> Bounds {
        self.promised.as_ref().map_or(self.asked, |promised| promised[index])
    }

    /// Of what decides how much room the stream takes. It is stored, so it must stay the same.
    pub(crate) fn checksum(&self) -> u32 {
        let traffic =
            [self.wire_bytes, self.least_wire_bytes, self.frames, self.period, self.time_aware.into()];
        crc32fast::hash(traffic.map(i64::to_le_bytes).as_flattened())
    }

    /// The highest latency that was asked for. No offset lies before the start of the period, so the
    /// deadline limits it too.
    pub(crate) fn most_latency(&self) -> Time {
        self.asked.latency.min(self.deadline)
    }

    /// The field of the request from which [`Self::most_latency`] comes.
    pub(crate) fn latency_field(&self) -> &'static str {
        if self.deadline < self.asked.latency { "deadline_ns" } else { "max_latency_ns" }
    }

    pub(crate) fn fits(&self, port: &Port) -> bool {
        self.frame_bytes <= port.frame_limit && !port.is_down && port.offers(self.carrier)
    }

    /// The queues that it may use at a port.
    pub(crate) fn queues_at(&self, port: &Port) -> Queues {
        self.queues & port.queues_for(self.wire_bytes)
    }

    /// The rate of its largest releases, with preamble and gap, rounded up.
    pub(crate) fn mean_bps(&self) -> u64 {
        let bits = (self.frames * self.wire_bytes) as u128 * 8;
        u64::try_from((bits * 1_000_000_000).div_ceil(self.period as u128)).unwrap_or(u64::MAX).min(1 << 50)
    }

    /// The least time from one release to the next.
    pub(crate) fn interval(&self) -> Time {
        self.period - self.release_delay
    }

    /// The time that a whole release takes on a port.
    pub(crate) fn burst(&self, port: &Port) -> Time {
        self.frames * port.occupied(self.wire_bytes)
    }
}
