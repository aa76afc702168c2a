//! What has changed in a plan, for callers that keep a copy of it.

use std::collections::BTreeSet;

use takt_model::{BestEffort, GateList, PlannedStream, PortName, Reservation, Stream};

use super::Planner;
use crate::timetable::best_effort;
use crate::topology::PortId;

/// The parts of a scenario and its plan that may differ from those last reported.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Changes {
    /// Whether this is everything: what it leaves out is gone, and the network may be new.
    pub is_whole: bool,
    /// In the order of the plan. Unless this is everything, a new stream comes after all others.
    pub streams: Vec<StreamChange>,
    pub removed: Vec<String>,
    /// `None` for a port that no longer has a gate list.
    pub ports: Vec<(PortName, Option<(GateList, BestEffort)>)>,
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct StreamChange {
    pub stream: Stream,
    pub entry: PlannedStream,
    /// The reservation whose first stream this is.
    pub reservation: Option<Reservation>,
}

impl StreamChange {
    pub fn new(stream: Stream, entry: PlannedStream, reservation: Option<Reservation>) -> Self {
        Self { stream, entry, reservation }
    }
}

#[derive(Clone, Default)]
pub(super) struct Touched {
    streams: BTreeSet<String>,
    removed: BTreeSet<String>,
    ports: BTreeSet<PortId>,
}

/// Past this many names, the next report is of everything.
const MOST_REMOVED: usize = 1 << 16;

impl Planner {
    /// What has changed since the last call. After [`Self::admit`] or [`Self::remove`] that is only the
    /// stream, those that share its windows, and the ports on its route.
    pub fn take_changes(&mut self) -> Changes {
        let touched = self.touched.replace(Touched::default());
        let is_whole = touched.is_none();
        let (streams, removed, ports): (Vec<_>, _, Vec<_>) = match touched {
            Some(Touched { streams, removed, ports }) => {
                (self.registry.in_order(&streams), Vec::from_iter(removed), Vec::from_iter(ports))
            }
            None => {
                let gated = (0..self.gate_lists.len()).filter(|&port| self.gate_lists[port].is_some());
                (self.registry.ids().collect(), Vec::new(), gated.collect())
            }
        };
        let stream = |id| {
            Some(StreamChange {
                stream: self.registry.requested(id).clone(),
                entry: self.registry.entry(id)?.clone(),
                reservation: self.reservation_led_by(id),
            })
        };
        let port = |id: PortId| {
            let (port, list) = (&self.topology.ports[id], self.gate_lists[id].as_ref());
            (port.name.clone(), list.map(|list| (list.clone(), best_effort(list, port))))
        };
        Changes {
            is_whole,
            streams: streams.into_iter().filter_map(stream).collect(),
            removed,
            ports: ports.into_iter().map(port).collect(),
        }
    }

    /// Notes the bookings that came or went in the change under way, and their `ports`.
    pub(super) fn touch(&mut self, ports: &[PortId]) {
        let Some(touched) = &mut self.touched else { return };
        touched.ports.extend(ports);
        touched.streams.extend(self.table.changed_streams().map(|id| self.registry.stream(id).name.clone()));
    }

    /// For one that has no booking, or keeps its own.
    pub(super) fn touch_stream(&mut self, name: &str) {
        self.touched.iter_mut().for_each(|touched| _ = touched.streams.insert(name.to_owned()));
    }

    pub(super) fn touch_removed(&mut self, name: &str) {
        self.touched.take_if(|touched| touched.removed.len() >= MOST_REMOVED);
        if let Some(touched) = &mut self.touched {
            touched.streams.remove(name);
            touched.removed.insert(name.to_owned());
        }
    }
}
