//! What has changed in a plan, for callers that keep a copy of it.

use std::collections::BTreeSet;

use takt_model::{
    BestEffort, GateList, Guarantee, PlannedStream, PortName, PortShapers, Regulator, Reservation, Stream,
};

use super::gate_lists::GateLists;
use crate::draft::{Draft, Unreviewed, reservation_led_by};
use crate::problem::PortId;
use crate::timetable::best_effort;

/// The parts of a scenario and its plan that may differ from those last reported.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Changes {
    /// Whether this is everything: what it leaves out is gone, and the network may be new.
    pub is_whole: bool,
    /// In the order of the plan. Unless this is everything, a new stream comes after all others.
    pub streams: Vec<StreamChange>,
    /// The names of the streams that have gone.
    pub removed: Vec<String>,
    /// `None` for a port that no longer has a gate list.
    pub ports: Vec<(PortName, Option<(GateList, BestEffort)>)>,
    /// The idle slopes and the preemption of those ports, where the network has shapers.
    pub shapers: Vec<(PortName, PortShapers)>,
    /// All regulators of `streams`.
    pub regulators: Vec<Regulator>,
    /// By stream: the worst case that is proven at each listener. A change moves those of other streams too.
    pub worst_cases: Vec<(String, Vec<Guarantee>)>,
}

/// All that a scenario and its plan say about one stream.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct StreamChange {
    /// The request.
    pub stream: Stream,
    /// Its schedule, or its refusal.
    pub entry: PlannedStream,
    /// The reservation whose first stream this is.
    pub reservation: Option<Reservation>,
}

impl StreamChange {
    /// For a caller that has stored the parts, and puts them together again.
    pub fn new(stream: Stream, entry: PlannedStream, reservation: Option<Reservation>) -> Self {
        Self { stream, entry, reservation }
    }
}

/// What the next [`Changes`] have to report.
#[derive(Clone)]
pub(crate) enum ChangeLog {
    Everything,
    Only { streams: BTreeSet<String>, removed: BTreeSet<String>, ports: BTreeSet<PortId> },
}

/// Past this many names, the next report is of everything.
const MOST_REMOVED: usize = 1 << 16;

impl ChangeLog {
    pub(super) fn take(&mut self, draft: &Draft, gate_lists: &GateLists) -> Changes {
        let nothing =
            Self::Only { streams: BTreeSet::new(), removed: BTreeSet::new(), ports: BTreeSet::new() };
        let stream_change = |id| {
            Some(StreamChange {
                stream: draft.registry.requested(id).clone(),
                entry: draft.registry.entry(id)?.clone(),
                reservation: reservation_led_by(draft, id),
            })
        };
        let port_change = |id: PortId| {
            let port = &draft.topology.ports[id];
            (port.name.clone(), gate_lists.of(id).map(|list| (list.clone(), best_effort(list, port))))
        };
        let is_whole = matches!(self, Self::Everything);
        let (streams, removed, ports): (Vec<_>, _, Vec<_>) = match std::mem::replace(self, nothing) {
            Self::Everything => {
                (draft.registry.ids().collect(), Vec::new(), (0..draft.topology.ports.len()).collect())
            }
            Self::Only { streams, removed, ports } => (
                draft.registry.in_order(&streams),
                removed.into_iter().collect(),
                ports.into_iter().collect(),
            ),
        };
        let shapers = |&id: &PortId| (draft.topology.ports[id].name.clone(), draft.shapers(id));
        Changes {
            is_whole,
            shapers: ports.iter().filter(|_| draft.topology.has_shapers).map(shapers).collect(),
            regulators: streams.iter().flat_map(|&id| draft.regulators(id)).collect(),
            streams: streams.into_iter().filter_map(stream_change).collect(),
            removed,
            ports: ports
                .into_iter()
                .filter(|&id| !is_whole || gate_lists.of(id).is_some())
                .map(port_change)
                .collect(),
            worst_cases: Vec::new(),
        }
    }

    pub(super) fn note_changes(&mut self, draft: &Draft, changed: &Unreviewed) {
        if let Self::Only { streams, ports, .. } = self {
            ports.extend(&changed.ports);
            let served = changed.streams.iter().filter(|&&id| draft.is_on_wires(id));
            streams.extend(served.map(|&id| draft.registry.stream(id).name.clone()));
        }
    }

    /// Notes the reservations that came or went in the change under way, and their `changed_ports`.
    pub(super) fn note_journal(&mut self, draft: &Draft, changed_ports: &[PortId]) {
        if let Self::Only { streams, ports, .. } = self {
            ports.extend(changed_ports);
            streams.extend(draft.table.journal.streams().map(|id| draft.registry.stream(id).name.clone()));
        }
    }

    /// For a stream that has no reservation, or keeps its own.
    pub(crate) fn note_stream(&mut self, name: &str) {
        if let Self::Only { streams, .. } = self {
            streams.insert(name.to_owned());
        }
    }

    pub(crate) fn note_removal(&mut self, name: &str) {
        match self {
            Self::Only { streams, removed, .. } if removed.len() < MOST_REMOVED => {
                streams.remove(name);
                removed.insert(name.to_owned());
            }
            _ => *self = Self::Everything,
        }
    }
}
