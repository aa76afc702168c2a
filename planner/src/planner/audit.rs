//! No change is kept before the verifier has passed it.

use takt_model::{FailureCode, Outcome, PlannedStream, Refusal};

use super::Planner;
use crate::demand::StreamId;
use crate::parallel;
use crate::topology::PortId;
use crate::verify::{Analysis, Fault, Method};

impl Planner {
    /// Judges the whole plan, and refuses streams until it holds: those in `new` before any other.
    pub(super) fn audit_all(&mut self, mut new: Vec<StreamId>) {
        self.touched = None;
        loop {
            let changed = self.table.changed_ports(&self.topology);
            self.write_gate_lists(&changed);
            self.table.forget();
            let listed: Vec<StreamId> = self.registry.ids().collect();
            let faults = self.analyse(&listed);
            if faults.is_empty() {
                return;
            }
            new.retain(|&id| self.table.booking_of(id).is_some());
            let booked =
                || listed.iter().copied().filter(|&id| self.table.booking_of(id).is_some()).collect();
            let suspects: Vec<StreamId> = if new.is_empty() { booked() } else { new.clone() };
            let culprit = |fault| suspects.iter().copied().rfind(|&id| self.is_concerned(id, fault));
            let mut culprits: Vec<(StreamId, &Fault)> =
                faults.iter().filter_map(|fault| Some((culprit(fault)?, fault))).collect();
            culprits.extend(suspects.last().filter(|_| culprits.is_empty()).map(|&id| (id, &faults[0])));
            // One stream can cause several faults, so a running one goes only if its fault outlasts the others.
            culprits.truncate(if new.is_empty() { 1 } else { usize::MAX });
            if culprits.is_empty() {
                return;
            }
            for (id, fault) in culprits {
                self.unbook(id);
                self.reject(id, fault);
            }
        }
    }

    /// Judges the booking of `new`, which replaces `old`, and refuses it unless the plan holds.
    pub(super) fn audit_change(&mut self, old: Option<StreamId>, new: StreamId) {
        let changed = self.table.changed_ports(&self.topology);
        self.write_gate_lists(&changed);
        self.touch(&changed);
        if self.follow(&changed, old, Some(new)) {
            return;
        }
        let streams: Vec<StreamId> = self.registry.ids().filter(|&id| Some(id) != old).chain([new]).collect();
        if let Some(fault) = self.analyse(&streams).first() {
            self.reject(new, fault);
            self.table.undo(&self.topology, 0);
            self.write_gate_lists(&changed);
        }
    }

    pub(super) fn audit_removal(&mut self, removed: StreamId) {
        let changed = self.table.changed_ports(&self.topology);
        self.write_gate_lists(&changed);
        self.touch(&changed);
        self.table.forget();
        if !self.follow(&changed, Some(removed), None) {
            self.audit_all(Vec::new());
        }
    }

    pub(super) fn write_gate_lists(&mut self, ports: &[PortId]) {
        let lists = parallel::map(ports, |&port| self.table.gate_list(&self.topology, port));
        ports.iter().zip(lists).for_each(|(&port, list)| self.gate_lists[port] = list);
    }

    /// Whether the verifier's state, brought up to date, shows that the plan holds.
    fn follow(&mut self, changed: &[PortId], removed: Option<StreamId>, added: Option<StreamId>) -> bool {
        let Some(mut analysis) = self.analysis.take() else { return false };
        removed.into_iter().for_each(|id| analysis.remove(id));
        let holds = self.feed(&mut analysis, changed.iter().copied(), added.as_slice()).is_empty();
        self.analysis = holds.then_some(analysis);
        holds
    }

    /// Starts the verifier afresh. Each method is sound, so one proof is enough.
    pub(super) fn analyse(&mut self, streams: &[StreamId]) -> Vec<Fault> {
        self.analysis = None;
        let mut faults = Vec::new();
        for method in [Method::Coarse, Method::Fine] {
            let mut analysis = Analysis::new(&self.network, method);
            faults = self.feed(&mut analysis, 0..self.gate_lists.len(), streams);
            if faults.is_empty() {
                self.analysis = Some(analysis);
                break;
            }
        }
        faults
    }

    fn feed(
        &self,
        analysis: &mut Analysis,
        ports: impl Iterator<Item = PortId>,
        streams: &[StreamId],
    ) -> Vec<Fault> {
        for port in ports {
            analysis.set_gates(&self.topology.ports[port].name, self.gate_lists[port].as_ref());
        }
        let admitted = streams
            .iter()
            .filter(|&&id| !self.is_radio_only(id))
            .filter_map(|&id| Some((id, self.registry.stream(id), self.schedule(id)?)));
        analysis.add(&admitted.collect::<Vec<_>>());
        analysis.settle()
    }

    fn is_concerned(&self, id: StreamId, fault: &Fault) -> bool {
        let hops = self
            .registry
            .entry(id)
            .and_then(PlannedStream::schedule)
            .into_iter()
            .flat_map(|schedule| &schedule.hops);
        let mut places = hops.flat_map(|hop| [hop.port.as_str(), hop.port.node()]);
        self.registry.stream(id).name == fault.place || places.any(|place| place == fault.place)
    }

    fn reject(&mut self, id: StreamId, fault: &Fault) {
        let message = format!("the verifier could not prove the schedule that was found ({fault})");
        self.registry
            .decide(id, Outcome::Refused(Refusal::new(FailureCode::BRIDGE_RESOURCES, false, message)));
    }
}
