//! Network first: the two ends of a flow hear of each other only once its stream runs.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::{Duration, Instant};

use serde::Serialize;
use utoipa::ToSchema;

use super::{Entry, Ledger};
use crate::Options;
use crate::config::OnRefusal;
use crate::discovery::{Gate, Verdict};
use crate::events::Pair;
use crate::flows::{Flow, FlowId, Mismatch};
use crate::uni::Progress;

/// What network first has done with a flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Hold {
    Waiting,
    Blocked,
    Confirmed,
    NotNeeded,
    TimedOut,
    Refused,
    TooLate,
    Heard,
}

impl Hold {
    fn is_on(self) -> bool {
        matches!(self, Self::Waiting | Self::Blocked)
    }

    pub(super) fn meaning(self) -> &'static str {
        match self {
            Self::Waiting => "held until the switches confirm its stream",
            Self::Blocked => "held, because its stream is refused",
            Self::Confirmed => "introduced after the switches had confirmed its stream",
            Self::NotNeeded => "introduced without waiting for a stream, because it gets none",
            Self::TimedOut => "introduced at the time limit, before the switches had confirmed its stream",
            Self::Refused => "introduced although its stream was refused",
            Self::TooLate => {
                "not held: the writer's participant knew the reader already; with Cyclone, only the first \
                 introduction of two participants can be held"
            }
            Self::Heard => "not held: its discovery was only heard",
        }
    }
}

pub(super) struct Holds {
    /// `None` if network first is off.
    limit: Option<Duration>,
    blocks_refused: bool,
    /// Each with its first deadline. An earlier one is left from a flow that had the same GUIDs.
    held: BTreeMap<Pair, Instant>,
    /// Those that have begun since the last look.
    new: Vec<Pair>,
    /// In the order of their times.
    deadlines: VecDeque<(Instant, Pair)>,
    released: BTreeSet<Pair>,
}

impl Holds {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            limit: options.network_first.then_some(options.hold_limit),
            blocks_refused: options.on_refusal == OnRefusal::Block,
            held: BTreeMap::new(),
            new: Vec::new(),
            deadlines: VecDeque::new(),
            released: BTreeSet::new(),
        }
    }

    /// For a flow that is new or has changed. One that has been let go stays so.
    pub(super) fn begin(
        &mut self,
        id: FlowId,
        flow: &Flow,
        before: Option<Hold>,
        now: Instant,
    ) -> Option<Hold> {
        let limit = self.limit?;
        let FlowId::Discovered(pair) = id else { return flow.is_heard.then_some(Hold::Heard) };
        match before {
            _ if flow.is_heard => {
                self.end(id);
                return Some(Hold::Heard);
            }
            None | Some(Hold::Heard) => self.deadlines.push_back((now + limit, pair)),
            Some(hold) if !hold.is_on() => return before,
            Some(_) => {}
        }
        self.held.entry(pair).or_insert(now + limit);
        self.new.push(pair);
        before.filter(|hold| hold.is_on()).or(Some(Hold::Waiting))
    }

    pub(super) fn end(&mut self, id: FlowId) {
        if let FlowId::Discovered(pair) = id
            && self.held.remove(&pair).is_some()
        {
            self.released.insert(pair);
        }
    }
}

impl Ledger {
    pub(crate) fn has_released(&self) -> bool {
        !self.holds.released.is_empty()
    }

    pub(crate) fn hold_timeout(&self) -> Option<Instant> {
        self.holds.deadlines.front().map(|&(deadline, _)| deadline)
    }

    pub(crate) fn expire_holds(&mut self, now: Instant) {
        while let Some((due, pair)) = self.holds.deadlines.pop_front_if(|(deadline, _)| *deadline <= now) {
            let is_stale = self.holds.held.get(&pair).is_some_and(|&first| due < first);
            if is_stale || self.hold_of(pair) != Some(Hold::Waiting) {
                continue;
            }
            // A backup never hears of a refusal, and must not undo the active CUC's block.
            let is_left_to_active =
                self.holds.blocks_refused && !self.reservations.is_active() && self.cnc_away.is_none();
            match self.holds.limit.filter(|_| is_left_to_active) {
                Some(limit) => self.holds.deadlines.push_back((now + limit, pair)),
                None => self.set_hold(pair, Hold::TimedOut),
            }
        }
    }

    pub(super) fn settle_new_holds(&mut self) {
        std::mem::take(&mut self.holds.new).into_iter().for_each(|pair| self.settle(pair));
    }

    /// After news from the CNC.
    pub(super) fn settle_all_holds(&mut self) {
        self.holds.held.clone().into_keys().for_each(|pair| self.settle(pair));
    }

    fn settle(&mut self, pair: Pair) {
        let entry =
            self.entries.get(&FlowId::Discovered(pair)).filter(|entry| entry.hold.is_some_and(Hold::is_on));
        if let Some(hold) = entry.and_then(|entry| self.outcome(entry)) {
            self.set_hold(pair, hold);
        }
    }

    /// `None` while that is open.
    fn outcome(&self, entry: &Entry) -> Option<Hold> {
        if entry.traffic().is_err() || self.is_left_out(entry) {
            // The stream on its port must first have room for it.
            let shared = self.stream_at(entry).and_then(|stream| stream.as_ref().ok());
            let is_pending = shared.is_some_and(|name| self.reservations.progress(name) == Progress::Pending);
            return (!is_pending).then_some(Hold::NotNeeded);
        }
        if entry.route.as_ref()?.is_err() {
            return Some(Hold::NotNeeded);
        }
        match self
            .stream_at(entry)?
            .as_ref()
            .map_or(Progress::Refused, |name| self.reservations.progress(name))
        {
            Progress::Pending => None,
            Progress::Configured => Some(Hold::Confirmed),
            Progress::Refused => Some(if self.holds.blocks_refused { Hold::Blocked } else { Hold::Refused }),
        }
    }

    fn hold_of(&self, pair: Pair) -> Option<Hold> {
        self.entries.get(&FlowId::Discovered(pair))?.hold
    }

    fn set_hold(&mut self, pair: Pair, hold: Hold) {
        let id = FlowId::Discovered(pair);
        self.entries.entry(id).and_modify(|entry| entry.hold = Some(hold));
        if !hold.is_on() {
            self.holds.end(id);
        }
    }
}

impl Gate for Ledger {
    fn verdict(&self, pair: Pair) -> Verdict {
        // A writer that knew the reader could not be held when it moves into the reader's partition.
        let is_apart = || {
            let unmatched = self.unmatched.get(&FlowId::Discovered(pair));
            unmatched.is_some_and(|unmatched| matches!(unmatched.mismatch, Mismatch::Partitions(..)))
        };
        if self.holds.held.contains_key(&pair) {
            Verdict::Hold
        } else if self.holds.limit.is_some() && is_apart() {
            Verdict::Apart
        } else {
            Verdict::Introduce
        }
    }

    fn give_up(&mut self, pair: Pair) {
        if self.holds.held.contains_key(&pair) {
            self.set_hold(pair, Hold::TooLate);
        }
    }

    fn next_released(&mut self) -> Option<Pair> {
        self.holds.released.pop_first()
    }
}
