//! A reader's clock on one writer's samples, and its replies.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::forecast::Progress;
use super::{Outlook, Pace, Warning};
use crate::{Guid, Reassembly};

const WINDOW: u32 = 256;

pub(crate) struct Watch {
    writer: Guid,
    pub(crate) pace: Pace,
    /// The newest sample of which anything has come.
    pub(crate) sequence: u64,
    began: Option<Instant>,
    /// `Missed` once it is too late.
    outlook: Option<Outlook>,
    pub(crate) is_delivered: bool,
    /// Whether the next sample's absence has been reported.
    is_silent: bool,
    last_fragment: u32,
    turn: u32,
}

impl Watch {
    pub(crate) fn new(writer: Guid, pace: Pace) -> Self {
        Self {
            writer,
            pace,
            sequence: 0,
            began: None,
            outlook: None,
            is_delivered: false,
            is_silent: false,
            last_fragment: 1,
            turn: 0,
        }
    }

    fn is_open(&self) -> bool {
        self.began.is_some() && !self.is_delivered && self.outlook != Some(Outlook::Missed)
    }

    /// For a sample that was written `age` ago. Returns the warning for the one that it replaces.
    pub(crate) fn begin(
        &mut self,
        sequence: u64,
        age: Duration,
        earlier: Option<&Reassembly>,
        now: Instant,
    ) -> Option<Warning> {
        let replaced = self.is_open().then(|| self.warning(Outlook::Missed, earlier, now));
        // Any age beyond the deadline is as bad, and a clock may not reach that far back.
        let began = now.checked_sub(age.min(2 * self.pace.deadline));
        *self = Self { sequence, began, ..Self::new(self.writer, self.pace) };
        replaced
    }

    /// Whether a fragment of the current sample is still of use.
    pub(crate) fn takes(&mut self, number: u32, now: Instant) -> bool {
        self.last_fragment = number;
        self.is_open() && self.began.is_some_and(|began| now - began <= self.pace.deadline)
    }

    fn warning(&self, outlook: Outlook, sample: Option<&Reassembly>, now: Instant) -> Warning {
        let time_left = self
            .began
            .map(|began| (began + self.pace.deadline).saturating_duration_since(now))
            .unwrap_or_default();
        let missing_fragments = sample.map_or(0, Reassembly::missing_count);
        Warning { peer: self.writer, sequence: self.sequence, outlook, missing_fragments, time_left }
    }

    /// The warning that is due.
    pub(crate) fn review(&mut self, sample: Option<&Reassembly>, now: Instant) -> Option<Warning> {
        let age = now - self.began?;
        if !self.is_open() {
            let is_news = age > 2 * self.pace.deadline && !std::mem::replace(&mut self.is_silent, true);
            return is_news.then(|| Warning {
                sequence: self.sequence + 1,
                ..self.warning(Outlook::Missed, None, now)
            });
        }
        let (total, missing) = sample.map_or((0, 0), |sample| (sample.fragments(), sample.missing_count()));
        // One may be in the air, and the writer's MAC may hold another.
        let open = missing.min(2);
        let outlook =
            Progress { age, arrived: total - missing, missing: missing - open, open }.outlook(self.pace);
        let news = outlook.filter(|_| outlook > self.outlook)?;
        self.outlook = outlook;
        Some(self.warning(news, sample, now))
    }

    /// When `review` must look again, if nothing comes.
    pub(crate) fn due(&self, now: Instant) -> Option<Instant> {
        let end = self.began? + self.pace.deadline + Duration::from_nanos(1);
        match self.is_open() {
            true => Some(end.min(now + self.pace.srtt())),
            false => (!self.is_silent).then(|| end + self.pace.deadline),
        }
    }

    /// The fragments to report on, up to `highest`: those around the last that came, and in turn the others.
    pub(crate) fn windows(&mut self, highest: u32) -> impl Iterator<Item = Range<u32>> + use<> {
        let count = highest.div_ceil(WINDOW);
        let own = (self.last_fragment.saturating_sub(1) / WINDOW).min(count.saturating_sub(1));
        self.turn = (self.turn + 1) % count.saturating_sub(1).max(1);
        let places = [own, (own + 1 + self.turn) % count.max(1)].into_iter().take(count.min(2) as usize);
        places.map(move |place| place * WINDOW + 1..((place + 1) * WINDOW).min(highest) + 1)
    }
}
