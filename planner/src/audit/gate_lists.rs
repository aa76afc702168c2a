//! The gate lists that follow from a draft's timetable.

use rayon::prelude::*;
use takt_model::{BestEffort, GateList};

use crate::draft::Draft;
use crate::problem::{PortId, Topology};
use crate::timetable::{Derivation, best_effort};

/// For fewer ports, waking other threads costs more than it saves.
const PARALLEL_FROM: usize = 256;

#[derive(Clone)]
pub(crate) struct GateLists {
    pub(crate) derivation: Derivation,
    by_port: Vec<Option<GateList>>,
}

impl GateLists {
    pub(super) fn new(draft: &Draft, derivation: Derivation) -> Self {
        Self { derivation, by_port: vec![None; draft.topology.ports.len()] }
    }

    /// Derives the lists that the timetable's journal affects, and returns their ports.
    pub(crate) fn follow_journal(&mut self, draft: &Draft) -> Vec<PortId> {
        let ports = draft.table.journal.ports(&draft.topology);
        self.derive(draft, &ports);
        ports
    }

    pub(super) fn derive(&mut self, draft: &Draft, ports: &[PortId]) {
        let derive = |&port: &PortId| self.derivation.gate_list(&draft.table, &draft.topology, port);
        let lists: Vec<_> = match ports.len() < PARALLEL_FROM {
            true => ports.iter().map(derive).collect(),
            false => ports.par_iter().map(derive).collect(),
        };
        for (&port, list) in ports.iter().zip(lists) {
            self.by_port[port] = list;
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
