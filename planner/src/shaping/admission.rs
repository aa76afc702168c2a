//! Deciding the streams of a request.

use std::cmp::Reverse;

use takt_model::{Outcome, Refusal};

use super::eviction::{evict_windows, tune_and_evict};
use super::first_share::{NoShare, first_share};
use super::mechanism::{Windows, give_windows, may_have_windows, may_share, tries_windows_first};
use super::offer::add_offer;
use super::refusal::{for_fault, for_lack_of_time, for_no_share};
use super::remedies::late_stream;
use super::trial::Trial;
use super::tuning::{REVIEWS_FOR_ONE, REVIEWS_FOR_ROUND, tune};
use crate::advice::{Request, advise};
use crate::audit::{Audit, ChangeLog, reject};
use crate::draft::{Draft, Share, admit_to_channels, promise_share};
use crate::placement::Unplaced;
use crate::problem::{MILLISECOND, StreamId, Time};
use crate::run::{Budget, Engine, Options, Stage};
use crate::timetable::Mark;

/// The reviews of a whole request, for each unit of its effort. After them, streams are only evicted.
const EFFORT_FOR_REVIEW: usize = 100;
/// The refusals that say what would fit.
const MOST_OFFERS: usize = 8;
/// A stream that asks for very little is promised this long, or so many times its worst case.
const LAX_PROMISE: Time = 100 * MILLISECOND;
const HEADROOM: Time = 4;

/// Places listed streams that have no entry. The plan holds afterwards.
pub(crate) fn decide_all(
    draft: &mut Draft,
    audit: &mut Audit,
    new: &[StreamId],
    engine: Engine,
    budget: &Budget,
) {
    audit.log = ChangeLog::Everything;
    settle_removals(draft, audit);
    let wired = admit_to_channels(draft, new);
    let differs = |&id: &StreamId| {
        tries_windows_first(draft, id, Windows::ForJitter)
            != tries_windows_first(draft, id, Windows::Sparingly)
    };
    let other = wired.iter().any(differs).then(|| (draft.clone(), audit.clone()));
    let run = |draft: &mut Draft, audit: &mut Audit, windows| {
        let mut admission = Admission::new(Trial::new(draft, audit, &wired, budget), engine);
        admission.all(&wired, windows);
        (wired.iter().filter(|&&id| !admission.trial.draft.is_on_wires(id)).count(), admission.refused)
    };
    let (left, mut refused) = run(draft, audit, Windows::ForJitter);
    if let Some(mut other) = other.filter(|_| left > 0 && !budget.is_spent()) {
        let (left_by_other, refused_by_other) = run(&mut other.0, &mut other.1, Windows::Sparingly);
        if left_by_other < left {
            (*draft, *audit) = other;
            refused = refused_by_other;
        }
    }
    draft.table.journal.clear();
    refused.advise(&mut Trial::new(draft, audit, &[], budget), new.len());
    // The proof that counts starts afresh, as that of any other reader of the plan does.
    audit.judge_all(draft, wired);
}

/// Gives a stream that is not listed its entry. `replaces` is the cancelled stream of the same name, with the
/// share that it had. After a refusal, that stream has its windows or its share again.
pub(crate) fn decide_one(
    draft: &mut Draft,
    audit: &mut Audit,
    id: StreamId,
    replaces: Option<(StreamId, Option<Share>)>,
    engine: Engine,
    budget: &Budget,
) {
    audit.follow_windows(draft, &[]);
    if !admit_to_channels(draft, &[id]).is_empty() {
        let mut admission = Admission::new(Trial::new(draft, audit, &[id], budget), engine);
        admission.one(id);
        admission.shorten_promises(&[id]);
        admission.refused.advise(&mut admission.trial, 1);
    }
    if draft.service(id).is_none() {
        let old = Vec::from_iter(replaces.as_ref().map(|&(old, _)| old));
        audit.undo_windows(draft, Mark::START, &old);
        if let Some((old, share)) = replaces {
            draft.set_share(old, share);
        }
        audit.review(draft);
    }
}

/// A stream that has gone takes its part of the idle slopes with it, so others may have to be paced anew.
pub(crate) fn settle_removals(draft: &mut Draft, audit: &mut Audit) {
    audit.follow_windows(draft, &[]);
    draft.table.journal.clear();
    let budget = Budget::new(&Options::default());
    if !tune(&mut Trial::new(draft, audit, &[], &budget), REVIEWS_FOR_ROUND).is_empty() {
        audit.judge_all(draft, Vec::new());
    }
}

/// The refused streams, by what they have tried last.
#[derive(Default)]
struct Refused {
    windows: Vec<Unplaced>,
    shares: Vec<StreamId>,
}

impl Refused {
    fn advise(&mut self, trial: &mut Trial, streams: usize) {
        self.windows
            .retain(|left| !trial.draft.is_on_wires(left.stream) && !self.shares.contains(&left.stream));
        advise(
            trial.draft,
            trial.audit,
            &Request { streams, left: &self.windows, replaces: None, budget: trial.budget },
        );
        for &id in self.shares.iter().take(MOST_OFFERS) {
            add_offer(trial, id);
        }
    }
}

struct Admission<'a> {
    trial: Trial<'a>,
    engine: Engine,
    refused: Refused,
}

impl<'a> Admission<'a> {
    fn new(trial: Trial<'a>, engine: Engine) -> Self {
        Self { trial, engine, refused: Refused::default() }
    }

    fn all(&mut self, streams: &[StreamId], windows: Windows) {
        let (gated, mut shaped): (Vec<StreamId>, Vec<StreamId>) =
            streams.iter().partition(|&&id| tries_windows_first(self.trial.draft, id, windows));
        self.refused.windows = give_windows(&mut self.trial, &gated, &shaped, self.engine);
        evict_windows(&mut self.trial, &gated);
        let draft = &self.trial.draft;
        shaped.extend(gated.iter().filter(|&&id| !draft.is_on_wires(id) && may_share(draft, id)));
        shaped.sort_by_key(|&id| Reverse(draft.registry.demands()[id].mean_bps()));
        let mut left = Vec::new();
        for &id in &shaped {
            match first_share(self.trial.draft, id) {
                Ok(share) => drop(self.trial.set(id, Some(share))),
                Err(_) => left.push(id),
            }
        }
        let reviews = self.trial.budget.effort(streams.len()) / EFFORT_FOR_REVIEW;
        left.extend(tune_and_evict(&mut self.trial, reviews));
        left.sort_by_key(|&id| self.trial.draft.registry.demands()[id].mean_bps());
        for (tried, &id) in left.iter().enumerate() {
            self.trial.budget.monitor.report(Stage::Placing, left.len() - tried);
            match gated.contains(&id) {
                _ if self.trial.budget.is_spent() => self.refuse(id, Some(for_lack_of_time())),
                true => drop(self.try_share(id)),
                false => self.share_or_windows(id),
            }
        }
        self.trial.budget.monitor.report(Stage::Verifying, 0);
        self.shorten_promises(&shaped);
    }

    fn one(&mut self, id: StreamId) {
        if !tries_windows_first(self.trial.draft, id, Windows::ForJitter) {
            return self.share_or_windows(id);
        }
        if !self.try_windows(id) && may_share(self.trial.draft, id) {
            let by_windows = self.refusal_of(id);
            if self.try_share(id).is_err() {
                self.refused.shares.retain(|&other| other != id);
                self.refuse(id, by_windows);
            }
        }
    }

    /// Windows help a stream that is late, or that some node cannot shape. They make no room on a link.
    fn share_or_windows(&mut self, id: StreamId) {
        let Err(Failure { windows_may_help: true, has_route }) = self.try_share(id) else { return };
        let by_share = self.refusal_of(id);
        if !may_have_windows(self.trial.draft, id) {
            return;
        }
        if self.try_windows(id) || !has_route {
            self.refused.shares.retain(|&other| other != id);
        } else {
            self.refuse(id, by_share);
        }
    }

    fn refusal_of(&self, id: StreamId) -> Option<Refusal> {
        self.trial.draft.registry.entry(id)?.refusal().cloned()
    }

    fn refuse(&mut self, id: StreamId, refusal: Option<Refusal>) {
        if let Some(refusal) = refusal {
            self.trial.draft.registry.decide(id, Outcome::Refused(refusal));
        }
    }

    /// The plan must hold before, and holds afterwards.
    fn try_share(&mut self, id: StreamId) -> Result<(), Failure> {
        let share = first_share(self.trial.draft, id).map_err(|why| {
            self.refuse(id, Some(for_no_share(self.trial.draft, id, &why)));
            Failure { windows_may_help: true, has_route: !matches!(why, NoShare::Route) }
        })?;
        self.trial.originals.clear();
        self.trial.set(id, Some(share));
        let faults = tune(&mut self.trial, REVIEWS_FOR_ONE);
        let own = faults.iter().find(|fault| late_stream(&self.trial, fault) == Some(id));
        let Some(fault) = own.or(faults.first()) else { return Ok(()) };
        let refusal = for_fault(&self.trial, id, fault);
        self.trial.restore();
        self.refuse(id, Some(refusal));
        self.refused.shares.push(id);
        Err(Failure { windows_may_help: own.is_some(), has_route: true })
    }

    /// As [`Self::try_share`].
    fn try_windows(&mut self, id: StreamId) -> bool {
        let mark = self.trial.draft.table.journal.mark();
        self.refused.windows.extend(give_windows(&mut self.trial, &[id], &[], self.engine));
        if !self.trial.draft.is_on_wires(id) {
            return false;
        }
        self.trial.originals.clear();
        let Some(fault) = tune(&mut self.trial, REVIEWS_FOR_ONE).into_iter().next() else { return true };
        let refusal = late_stream(&self.trial, &fault).map(|_| for_fault(&self.trial, id, &fault));
        self.trial.restore();
        self.trial.audit.undo_windows(self.trial.draft, mark, &[id]);
        reject(self.trial.draft, id, &fault);
        self.refuse(id, refusal);
        false
    }

    /// Cuts each lax promise down to [`LAX_PROMISE`] or to its headroom, unless the plan then fails to hold.
    fn shorten_promises(&mut self, streams: &[StreamId]) {
        let draft = &self.trial.draft;
        let is_lax = |&&id: &&StreamId| {
            draft.shares.of(id).is_some() && draft.registry.demands()[id].limit(0).latency > LAX_PROMISE
        };
        let lax: Vec<StreamId> = streams.iter().filter(is_lax).copied().collect();
        if lax.is_empty() {
            return;
        }
        self.trial.review();
        let shortened: Vec<Time> =
            lax.iter().map(|&id| LAX_PROMISE.max(HEADROOM * self.trial.worst_latency(id))).collect();
        for longest in [shortened, vec![Time::MAX; lax.len()]] {
            for (&id, longest) in lax.iter().zip(longest) {
                promise_share(self.trial.draft, id, longest);
                self.trial.draft.unreviewed.streams.insert(id);
            }
            if self.trial.review().is_empty() {
                return;
            }
        }
    }
}

/// How a share has failed.
struct Failure {
    windows_may_help: bool,
    has_route: bool,
}
