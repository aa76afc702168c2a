//! The gate lists that follow from a draft's timetable.

use rayon::prelude::*;
use takt_model::{BestEffort, GateList};

use crate::draft::Draft;
use crate::problem::{PortId, Topology};
use crate::timetable::{best_effort, gate_lists};

/// For fewer ports, waking other threads costs more than it saves.
const PARALLEL_FROM: usize = 256;

#[derive(Clone)]
pub(crate) struct GateLists {
    by_port: Vec<Option<GateList>>,
}

impl GateLists {
    pub(super) fn new(draft: &Draft) -> Self {
        Self { by_port: vec![None; draft.topology.ports.len()] }
    }

    /// Derives the lists that the timetable's journal affects, and returns their ports.
    pub(crate) fn follow_journal(&mut self, draft: &Draft) -> Vec<PortId> {
        let ports = draft.table.journal.ports(&draft.topology);
        self.derive(draft, &ports);
        ports
    }

    /// With each port, `ports` has those that share its table.
    pub(super) fn derive(&mut self, draft: &Draft, ports: &[PortId]) {
        let derive = |port: &PortId| match draft.topology.table_mates(port) {
            mates if mates[0] == *port => gate_lists(&draft.table, &draft.topology, mates),
            _ => Vec::new(),
        };
        let lists: Vec<_> = match ports.len() < PARALLEL_FROM {
            true => ports.iter().flat_map(derive).collect(),
            false => ports.par_iter().flat_map_iter(derive).collect(),
        };
        for &port in ports {
            self.by_port[port] = None;
        }
        for (port, list) in lists {
            self.by_port[port] = Some(list);
        }
    }

    pub(crate) fn of(&self, port: PortId) -> Option<&GateList> {
        self.by_port[port].as_ref()
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &GateList> {
        self.by_port.iter().flatten()
    }

    pub(crate) fn into_all(self) -> Vec<GateList> {
        self.by_port.into_iter().flatten().collect()
    }

    pub(crate) fn best_effort(&self, topology: &Topology) -> Vec<BestEffort> {
        let lists = self.by_port.iter().zip(&topology.ports);
        lists.filter_map(|(list, port)| Some(best_effort(list.as_ref()?, port))).collect()
    }
}
