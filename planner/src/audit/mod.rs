//! No change is kept before the verifier has passed it.

mod changes;
mod gate_lists;

use takt_model::{FailureCode, Outcome, Refusal};
use takt_verifier::{Analysis, Fault, Method, Place};

use crate::draft::Draft;
use crate::problem::{PortId, StreamId};
use crate::service::Service;
use crate::timetable::{Derivation, Mark};
use changes::ChangeLog;
pub use changes::{Changes, StreamChange};
use gate_lists::GateLists;

/// The gate lists of a draft, and the verifier's proof that they hold.
#[derive(Clone)]
pub(crate) struct Audit {
    pub(crate) gate_lists: GateLists,
    /// The verifier's state for the current plan, if it is known.
    analysis: Option<Analysis>,
    pub(crate) log: ChangeLog,
}

impl Audit {
    pub(crate) fn new(draft: &Draft, derivation: Derivation) -> Self {
        Self { gate_lists: GateLists::new(draft, derivation), analysis: None, log: ChangeLog::Everything }
    }

    /// Judges the whole plan, and refuses streams until it holds: those in `new` before any other.
    pub(crate) fn judge_all(&mut self, draft: &mut Draft, mut new: Vec<StreamId>) {
        self.log = ChangeLog::Everything;
        loop {
            self.gate_lists.follow_journal(draft);
            draft.table.journal.clear();
            let listed: Vec<StreamId> = draft.registry.ids().collect();
            let faults = self.analyse(draft, &listed);
            if faults.is_empty() {
                return;
            }
            let has_windows = |id: &StreamId| draft.reservation_of(*id).is_some();
            new.retain(has_windows);
            let mut culprits = match new.is_empty() {
                true => culprits(draft, &listed.into_iter().filter(has_windows).collect::<Vec<_>>(), &faults),
                false => culprits(draft, &new, &faults),
            };
            if new.is_empty() {
                // One stream can cause several faults, so a running one goes only if its fault outlasts the others.
                culprits.truncate(1);
            }
            if culprits.is_empty() {
                return;
            }
            for (id, fault) in culprits {
                draft.cancel(id);
                reject(draft, id, fault);
            }
        }
    }

    /// Judges the reservation of `new`, which replaces `old`, and refuses it unless the plan holds.
    pub(crate) fn judge_change(&mut self, draft: &mut Draft, old: Option<StreamId>, new: StreamId) {
        let changed = self.gate_lists.follow_journal(draft);
        self.log.note_journal(draft, &changed);
        if self.follow(draft, &changed, old, Some(new)) {
            return;
        }
        let streams: Vec<StreamId> =
            draft.registry.ids().filter(|&id| Some(id) != old).chain([new]).collect();
        if let Some(fault) = self.analyse(draft, &streams).first() {
            reject(draft, new, fault);
            draft.table.undo(&draft.topology, Mark::START);
            self.gate_lists.derive(draft, &changed);
        }
    }

    pub(crate) fn judge_removal(&mut self, draft: &mut Draft, removed: StreamId) {
        let changed = self.gate_lists.follow_journal(draft);
        self.log.note_journal(draft, &changed);
        draft.table.journal.clear();
        if !self.follow(draft, &changed, Some(removed), None) {
            self.judge_all(draft, Vec::new());
        }
    }

    /// Frees the verifier's state. The next change is then judged afresh.
    pub(crate) fn forget_proof(&mut self) {
        self.analysis = None;
    }

    /// Whether the verifier's state, brought up to date, shows that the plan holds.
    fn follow(
        &mut self,
        draft: &Draft,
        changed: &[PortId],
        removed: Option<StreamId>,
        added: Option<StreamId>,
    ) -> bool {
        let Some(mut analysis) = self.analysis.take() else { return false };
        if let Some(id) = removed {
            analysis.remove(id);
        }
        let holds = self.feed(draft, &mut analysis, changed.iter().copied(), added.as_slice()).is_empty();
        self.analysis = holds.then_some(analysis);
        holds
    }

    /// Starts the verifier afresh. Each method is sound, so one proof is enough.
    fn analyse(&mut self, draft: &Draft, streams: &[StreamId]) -> Vec<Fault> {
        self.analysis = None;
        let mut faults = Vec::new();
        for method in [Method::Coarse, Method::Fine] {
            let mut analysis = Analysis::new(&draft.network, method);
            faults = self.feed(draft, &mut analysis, 0..draft.topology.ports.len(), streams);
            if faults.is_empty() {
                self.analysis = Some(analysis);
                break;
            }
        }
        faults
    }

    fn feed(
        &self,
        draft: &Draft,
        analysis: &mut Analysis,
        ports: impl Iterator<Item = PortId>,
        streams: &[StreamId],
    ) -> Vec<Fault> {
        for port in ports {
            analysis.set_gates(&draft.topology.ports[port].name, self.gate_lists.of(port));
        }
        // A choice for the radio is proven when it is made.
        let wired = streams.iter().filter(|&&id| draft.service(id) != Some(Service::Airtime));
        let admitted =
            wired.filter_map(|&id| Some((id, draft.registry.stream(id), draft.registry.schedule(id)?)));
        analysis.add(&admitted.collect::<Vec<_>>());
        analysis.settle()
    }
}

/// For each fault, the last of `suspects` that it concerns. If there is none at all, the very last is blamed.
fn culprits<'a>(draft: &Draft, suspects: &[StreamId], faults: &'a [Fault]) -> Vec<(StreamId, &'a Fault)> {
    let culprit = |fault: &'a Fault| {
        let id = suspects.iter().rfind(|&&id| is_at(draft, id, &fault.place))?;
        Some((*id, fault))
    };
    let mut found: Vec<_> = faults.iter().filter_map(culprit).collect();
    if found.is_empty() {
        found.extend(suspects.last().copied().zip(faults.first()));
    }
    found
}

fn is_at(draft: &Draft, id: StreamId, place: &Place) -> bool {
    let mut hops = draft.registry.schedule(id).into_iter().flat_map(|schedule| &schedule.hops);
    match place {
        Place::Stream(name) => draft.registry.stream(id).name == *name,
        Place::Port(port) => hops.any(|hop| hop.port == *port),
        Place::Node(node) => hops.any(|hop| hop.port.node() == node),
        _ => false,
    }
}

fn reject(draft: &mut Draft, id: StreamId, fault: &Fault) {
    let message = format!("the verifier could not prove the schedule that was found ({fault})");
    draft.registry.decide(id, Outcome::Refused(Refusal::new(FailureCode::BRIDGE_RESOURCES, false, message)));
}
