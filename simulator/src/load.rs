//! Best-effort traffic: its file, and its routes.

use std::collections::{HashSet, VecDeque};

use serde::Deserialize;
use takt_model::{InputError, Nanos, Stream};

use crate::error::require;
use crate::flow::{Flow, Hop, Listener, Source};
use crate::limits;
use crate::topology::Topology;

/// Best-effort flows, as a load file gives them.
#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Load {
    /// Each has one listener, and no field but its name, ends, `frame_bytes`, `period_ns` and `path`.
    /// The gaps between its frames are exponential, with the period as their mean.
    pub flows: Vec<Stream>,
}

impl Load {
    /// The flows, at rates that add up to `mbps` if that is given.
    pub(crate) fn routed(&self, topology: &Topology, mbps: Option<u32>) -> Result<Vec<Flow<'_>>, InputError> {
        require(self.flows.len() <= limits::LOAD_FLOWS, "flows", || {
            format!("{} entries exceed the limit of {}", self.flows.len(), limits::LOAD_FLOWS)
        })?;
        let rate = |flow: &Stream| f64::from(flow.frame_bytes) * 8_000.0 / flow.period_ns.0 as f64;
        let stretch = mbps.map_or(1.0, |mbps| self.flows.iter().map(rate).sum::<f64>() / f64::from(mbps));
        let (mut flows, mut names) = (Vec::new(), HashSet::new());
        for (i, stream) in self.flows.iter().enumerate() {
            let checked =
                require(names.insert(&stream.name), "name", || format!("{:?} is taken", stream.name))
                    .and_then(|()| flow(stream, stretch, topology));
            flows.push(checked.map_err(|error| error.within(&format!("flows[{i}]")))?);
        }
        flows.retain(|_| mbps != Some(0));
        Ok(flows)
    }
}

fn flow<'a>(stream: &'a Stream, stretch: f64, topology: &Topology) -> Result<Flow<'a>, InputError> {
    stream.validate(topology.network)?;
    let [name] = stream.listeners.as_slice() else {
        return Err(InputError::new("listeners", "a best-effort flow has one listener"));
    };
    only_best_effort(stream)?;
    let (talker, node) = (topology.node(&stream.talker, "talker")?, topology.node(name, "listeners")?);
    let ports = match &stream.path {
        Some(path) => along(path, topology)?,
        None => shortest(talker, node, topology)
            .ok_or_else(|| InputError::new("listeners", format!("{} cannot reach {name}", stream.talker)))?,
    };
    let mut hops = Vec::new();
    for port in ports {
        let egress = &topology.ports[port];
        egress.carries(stream.frame_bytes, "frame_bytes")?;
        hops.push(Hop { node: egress.node, port, members: 1, listener: (egress.peer == node).then_some(0) });
    }
    hops.sort_by_key(|hop| hop.node);
    let mean_gap = stream.period_ns.0 as f64 * stretch;
    Ok(Flow {
        name: &stream.name,
        talker,
        source: Source::BestEffort { frame_bytes: stream.frame_bytes, mean_gap },
        is_shaped: false,
        hops,
        listeners: vec![Listener { name, node, latency: Nanos(u64::MAX), jitter: Nanos(u64::MAX) }],
    })
}

/// Refuses the fields of a stream that would have no effect.
fn only_best_effort(stream: &Stream) -> Result<(), InputError> {
    let given = [
        ("min_frame_bytes", stream.min_frame_bytes.is_some()),
        ("frames", stream.frames != 1),
        ("max_latency_ns", stream.max_latency_ns.is_some()),
        ("deadline_ns", stream.deadline_ns.is_some()),
        ("max_jitter_ns", stream.max_jitter_ns.is_some()),
        ("priority", stream.priority.is_some()),
        ("redundancy", stream.redundancy != 1),
        ("shaper", stream.shaper.is_some()),
        ("rate_bps", stream.rate_bps.is_some()),
    ];
    given.iter().try_for_each(|&(field, is_given)| {
        require(!is_given, field, || "a best-effort flow has no such field".to_owned())
    })
}

/// Takes the first of parallel links.
fn along(path: &[String], topology: &Topology) -> Result<Vec<usize>, InputError> {
    let step = |(i, pair): (usize, &[String])| {
        let place = format!("path[{i}]");
        let (from, to) = (topology.node(&pair[0], &place)?, topology.node(&pair[1], &place)?);
        require(i == 0 || topology.bridge(from).is_some(), &place, || {
            format!("{} is a station, and does not forward", pair[0])
        })?;
        let port = topology.egress[from].iter().copied().find(|&port| topology.ports[port].peer == to);
        port.ok_or_else(|| InputError::new(place, format!("no link joins {} and {}", pair[0], pair[1])))
    };
    path.windows(2).enumerate().map(step).collect()
}

/// The ports of a route with the fewest hops, last first.
fn shortest(talker: usize, listener: usize, topology: &Topology) -> Option<Vec<usize>> {
    let (mut entered_by, mut open) = (vec![None; topology.egress.len()], VecDeque::from([talker]));
    while entered_by[listener].is_none() {
        for &port in &topology.egress[open.pop_front()?] {
            let peer = topology.ports[port].peer;
            if peer != talker && entered_by[peer].is_none() {
                entered_by[peer] = Some(port);
                open.extend(topology.bridge(peer).map(|_| peer));
            }
        }
    }
    Some(std::iter::successors(entered_by[listener], |&port| entered_by[topology.ports[port].node]).collect())
}
