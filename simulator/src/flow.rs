//! What talkers send and where it goes: the plan's admitted streams, checked and numbered.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use takt_model::{InputError, Nanos, Plan, Scenario, Schedule, Stream};

use crate::error::{between, require};
use crate::topology::Topology;

/// Preamble and gap.
pub(crate) const OVERHEAD_BYTES: u32 = 20;
const R_TAG_BYTES: u32 = 6;

/// The bytes for which a frame without an R-TAG holds a link.
pub(crate) fn wire_bytes(frame_bytes: u32) -> u32 {
    frame_bytes.max(64) + OVERHEAD_BYTES
}

pub(crate) struct Flow<'a> {
    pub(crate) name: &'a str,
    pub(crate) talker: usize,
    pub(crate) source: Source<'a>,
    /// Whether it is a stream without windows.
    pub(crate) is_shaped: bool,
    /// Sorted by node.
    pub(crate) hops: Vec<Hop>,
    pub(crate) listeners: Vec<Listener<'a>>,
}

#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Planned { stream: &'a Stream, offset: u64, priority: usize },
    BestEffort { frame_bytes: u32, mean_gap: f64 },
}

pub(crate) struct Hop {
    pub(crate) node: usize,
    pub(crate) port: usize,
    /// Bit n is member n.
    pub(crate) members: u8,
    /// The listener at the far end.
    pub(crate) listener: Option<usize>,
}

/// A best-effort listener has no bounds.
pub(crate) struct Listener<'a> {
    pub(crate) name: &'a str,
    pub(crate) node: usize,
    pub(crate) latency: Nanos,
    pub(crate) jitter: Nanos,
}

impl<'a> Flow<'a> {
    pub(crate) fn hops_from(&self, node: usize) -> Range<usize> {
        self.hops.partition_point(|hop| hop.node < node)..self.hops.partition_point(|hop| hop.node <= node)
    }

    pub(crate) fn stream(&self) -> Option<&'a Stream> {
        match self.source {
            Source::Planned { stream, .. } => Some(stream),
            Source::BestEffort { .. } => None,
        }
    }

    pub(crate) fn priority(&self) -> usize {
        match self.source {
            Source::Planned { priority, .. } => priority,
            Source::BestEffort { .. } => 0,
        }
    }

    pub(crate) fn is_redundant(&self) -> bool {
        self.stream().is_some_and(|stream| stream.redundancy > 1)
    }

    pub(crate) fn wire_bytes(&self, frame_bytes: u32) -> u32 {
        wire_bytes(frame_bytes) + if self.is_redundant() { R_TAG_BYTES } else { 0 }
    }
}

/// The admitted streams, in the plan's order.
pub(crate) fn planned<'a>(
    scenario: &'a Scenario,
    plan: &Plan,
    topology: &Topology,
) -> Result<Vec<Flow<'a>>, InputError> {
    let mut unplanned: HashMap<&str, &Stream> =
        scenario.streams.iter().map(|stream| (stream.name.as_str(), stream)).collect();
    let mut flows = Vec::new();
    for (i, entry) in plan.streams.iter().enumerate() {
        let stream = unplanned.remove(entry.name.as_str()).ok_or_else(|| {
            let twice = plan.streams[..i].iter().any(|earlier| earlier.name == entry.name);
            let cause = if twice { "is listed twice" } else { "is not in the scenario" };
            InputError::new(format!("streams[{i}].name"), format!("{:?} {cause}", entry.name))
        })?;
        if let Some(schedule) = entry.schedule() {
            flows.push(
                flow(stream, schedule, topology).map_err(|error| error.within(&format!("streams[{i}]")))?,
            );
        }
    }
    match unplanned.keys().min() {
        Some(name) => Err(InputError::new("streams", format!("the scenario's stream {name:?} has no entry"))),
        None => Ok(flows),
    }
}

fn flow<'a>(stream: &'a Stream, schedule: &Schedule, topology: &Topology) -> Result<Flow<'a>, InputError> {
    between("offset_ns", schedule.offset_ns.0, 0, stream.period_ns.0 - 1)?;
    between("priority", schedule.priority.into(), 1, 7)?;
    let promises: HashMap<_, _> = schedule.listeners.iter().map(|promise| (&promise.name, promise)).collect();
    let listener = |name: &'a String| {
        let promise = promises
            .get(name)
            .ok_or_else(|| InputError::new("listeners", format!("{name:?} has no entry")))?;
        // A plan that promises less than was asked is held to the request.
        Ok(Listener {
            name,
            node: topology.node(name, "listeners")?,
            latency: promise.latency_ns.min(stream.latency_bound()),
            jitter: stream.max_jitter_ns.map_or(promise.jitter_ns, |asked| asked.min(promise.jitter_ns)),
        })
    };
    let listeners = stream.listeners.iter().map(listener).collect::<Result<Vec<_>, InputError>>()?;
    let listening: HashMap<usize, usize> = listeners.iter().map(|listener| listener.node).zip(0..).collect();
    let is_shaped = !schedule.shaper.has_windows();
    let (mut hops, mut used) = (Vec::new(), HashSet::new());
    for (i, hop) in schedule.hops.iter().enumerate() {
        let mut resolve = || {
            let port = topology.port(&hop.port, "port")?;
            let egress = &topology.ports[port];
            require(used.insert(port), "port", || format!("{} is listed twice", hop.port))?;
            require(is_shaped || egress.list.is_some(), "port", || format!("{} has no gate list", hop.port))?;
            egress.carries(stream.frame_bytes, "port")?;
            let members = hop.members.iter().try_fold(0, |members, &member| {
                between("members", member.into(), 0, u64::from(stream.redundancy) - 1)
                    .map(|()| members | 1 << member)
            })?;
            Ok(Hop { node: egress.node, port, members, listener: listening.get(&egress.peer).copied() })
        };
        hops.push(resolve().map_err(|error: InputError| error.within(&format!("hops[{i}]")))?);
    }
    hops.sort_by_key(|hop| hop.node);
    let source = Source::Planned { stream, offset: schedule.offset_ns.0, priority: schedule.priority.into() };
    Ok(Flow {
        name: &stream.name,
        talker: topology.node(&stream.talker, "talker")?,
        source,
        is_shaped,
        hops,
        listeners,
    })
}
