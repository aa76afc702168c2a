//! No change is kept before the verifier has passed it.

mod blame;
mod changes;
mod gate_lists;

use takt_verifier::{Analysis, Fault, Method};

use crate::draft::{Draft, reservation_led_by};
use crate::problem::{PortId, StreamId};
use crate::service::{Gating, Service};
use crate::timetable::Mark;
use blame::{culprits, reject};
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
    pub(crate) fn new(draft: &Draft) -> Self {
        Self { gate_lists: GateLists::new(draft), analysis: None, log: ChangeLog::Everything }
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
        self.forget_proof();
        let mut by_method = |method| {
            let mut analysis = draft.analysis(method);
            let faults = self.feed(draft, &mut analysis, 0..draft.topology.ports.len(), streams);
            self.analysis = faults.is_empty().then_some(analysis);
            faults
        };
        let coarse = by_method(Method::Coarse);
        if coarse.is_empty() { coarse } else { Fault::more_telling(coarse, by_method(Method::Fine)) }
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
        let mut faults = analysis.settle();
        faults.retain(|fault| draft.derivation.answers_for(fault));
        if faults.is_empty() {
            // Only a slot has a stream gate, and it is the only stream of its reservation.
            let in_slots =
                streams.iter().filter(|&&id| draft.service(id) == Some(Service::Windows(Gating::Slot)));
            let checked =
                in_slots.filter_map(|&id| analysis.check_reservation(id, &reservation_led_by(draft, id)?));
            faults.extend(checked.filter(|fault| draft.derivation.answers_for(fault)));
        }
        faults
    }
}
