//! Which fragment goes to one reader, and when (section IV-C).

use std::time::{Duration, Instant};

use super::forecast::Progress;
use super::{Outlook, Pace, W2rp, Warning};
use crate::{AckNack, Guid, NackFrag};

/// Waiting out a time-out leaves slots idle. So many time-outs before the deadline, none is.
const HURRY: u32 = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// Not yet, or known to be lost.
    Unsent,
    Sent {
        at: Instant,
        is_first: bool,
    },
    Acknowledged,
}

/// How the reader replies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Feedback {
    /// To each HEARTBEAT_FRAG.
    EachFragment,
    /// Only to a HEARTBEAT, as stock stacks do.
    OnRequest,
    None,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    /// With the highest that has been sent. `asks` is for a reader that replies on request.
    Fragment {
        number: u32,
        highest: u32,
        asks: bool,
    },
    Ask,
}

pub(crate) struct Sender {
    reader: Guid,
    pub(crate) feedback: Feedback,
    settings: W2rp,
    /// That of the sample under way.
    pub(crate) pace: Pace,
    pub(crate) sequence: u64,
    /// `None` once the sample is done with.
    began: Option<Instant>,
    states: Vec<State>,
    unsent: u32,
    acknowledged: u32,
    highest: u32,
    /// Where the circle goes on.
    cursor: usize,
    next_slot: Option<Instant>,
    last_sent: Option<Instant>,
    outlook: Option<Outlook>,
}

impl Sender {
    pub(crate) fn new(reader: Guid, feedback: Feedback, settings: W2rp, pace: Pace) -> Self {
        Self {
            reader,
            feedback,
            settings,
            pace,
            sequence: 0,
            began: None,
            states: Vec::with_capacity(super::MOST_FRAGMENTS),
            unsent: 0,
            acknowledged: 0,
            highest: 0,
            cursor: 0,
            next_slot: None,
            last_sent: None,
            outlook: None,
        }
    }

    pub(crate) fn highest(&self) -> u32 {
        self.highest
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.began.is_some()
    }

    /// It takes the place of a sample that is still under way, and then returns the warning for that.
    pub(crate) fn begin(&mut self, sequence: u64, bytes: usize, pace: Pace, now: Instant) -> Option<Warning> {
        let replaced = self.abandon(now);
        self.states.clear();
        self.states.resize(pace.fragments(bytes), State::Unsent);
        (self.pace, self.sequence, self.began, self.outlook) = (pace, sequence, Some(now), None);
        (self.unsent, self.acknowledged, self.highest, self.cursor) = (self.states.len() as u32, 0, 0, 0);
        replaced
    }

    pub(crate) fn abandon(&mut self, now: Instant) -> Option<Warning> {
        let began = self.began.take()?;
        Some(self.warning(Outlook::Missed, now - began))
    }

    fn warning(&self, outlook: Outlook, age: Duration) -> Warning {
        let (missing_fragments, time_left) =
            (self.states.len() as u32 - self.acknowledged, self.pace.deadline.saturating_sub(age));
        Warning { peer: self.reader, sequence: self.sequence, outlook, missing_fragments, time_left }
    }

    fn set(&mut self, place: usize, state: State) {
        let old = std::mem::replace(&mut self.states[place], state);
        self.unsent = self.unsent + u32::from(state == State::Unsent) - u32::from(old == State::Unsent);
        self.acknowledged += u32::from(state == State::Acknowledged && old != state);
        if self.acknowledged as usize == self.states.len() {
            self.began = None;
        }
    }

    /// Frames keep their order, so the first word of a loss is true. A later one may be older than the repair.
    fn note_loss(&mut self, place: usize, now: Instant) {
        if let State::Sent { at, is_first } = self.states[place]
            && (is_first || now - at >= self.pace.srtt())
        {
            self.set(place, State::Unsent);
        }
    }

    pub(crate) fn handle_nack_frag(&mut self, nack: &NackFrag, now: Instant) {
        if nack.sequence.0 != self.sequence || !self.is_busy() {
            return;
        }
        let (window, mut missing) = (nack.window(), nack.missing().filter(|&number| number > 0).peekable());
        // A stock reader's window begins with the first that it lacks.
        let first = if self.feedback == Feedback::OnRequest { 1 } else { window.start.max(1) };
        for number in first..window.end.min(self.highest + 1) {
            match missing.next_if_eq(&number) {
                Some(_) => self.note_loss(number as usize - 1, now),
                None => self.set(number as usize - 1, State::Acknowledged),
            }
        }
    }

    pub(crate) fn handle_acknack(&mut self, acknack: &AckNack, now: Instant) {
        if acknack.missing.base().0 == self.sequence + 1 && self.highest as usize == self.states.len() {
            self.began = None;
        } else if self.is_busy() && acknack.missing.members().any(|missing| missing.0 == self.sequence) {
            (0..self.states.len()).for_each(|place| self.note_loss(place, now));
        }
    }

    /// The warning that is due. It ends a sample that is late, or hopeless.
    pub(crate) fn review(&mut self, now: Instant) -> Option<Warning> {
        let (age, total) = (now - self.began?, self.states.len() as u32);
        let open = total - self.acknowledged - self.unsent;
        let outlook =
            Progress { age, arrived: self.acknowledged, missing: self.unsent, open }.outlook(self.pace);
        // Without a reply to each fragment, nothing is known of the channel.
        let outlook =
            outlook.filter(|&outlook| outlook > Outlook::Unlikely || self.feedback == Feedback::EachFragment);
        let news = outlook.filter(|_| outlook > self.outlook)?;
        self.outlook = outlook;
        if news == Outlook::Missed || news == Outlook::Hopeless && self.settings.abandons {
            self.began = None;
        }
        Some(self.warning(news, age))
    }

    /// The oldest fragment whose fate is open, and when it may go again.
    fn time_out(&self, began: Instant) -> Option<(usize, Instant)> {
        let sent = self.states.iter().enumerate().filter_map(|(place, state)| match *state {
            State::Sent { at, .. } => Some((at, place)),
            _ => None,
        });
        let (srtt, (at, place)) = (self.pace.srtt(), sent.min()?);
        let hurry = self.settings.hurries.then(|| began + self.pace.deadline.saturating_sub(HURRY * srtt));
        Some(match self.feedback {
            Feedback::EachFragment => (place, hurry.map_or(at + srtt, |hurry| hurry.min(at + srtt))),
            _ => (place, self.last_sent? + srtt),
        })
    }

    /// When `step` or `review` has something to do.
    pub(crate) fn due(&self) -> Option<Instant> {
        let began = self.began?;
        let ready = if self.unsent > 0 { began } else { self.time_out(began)?.1 };
        Some(
            ready
                .max(self.next_slot.unwrap_or(began))
                .min(began + self.pace.deadline + Duration::from_nanos(1)),
        )
    }

    /// What to send now. Nothing that a reader says makes two steps come closer than the shaping time.
    pub(crate) fn step(&mut self, now: Instant) -> Option<Step> {
        let began = self.began.filter(|_| self.next_slot.is_none_or(|slot| slot <= now))?;
        let mut circle = (self.cursor..self.states.len()).chain(0..self.cursor);
        let unsent =
            if self.unsent > 0 { circle.find(|&place| self.states[place] == State::Unsent) } else { None };
        let place =
            unsent.or_else(|| self.time_out(began).filter(|&(_, due)| due <= now).map(|(place, _)| place))?;
        (self.next_slot, self.last_sent) = (Some(now + self.pace.shaping), Some(now));
        if unsent.is_none() && self.feedback == Feedback::OnRequest {
            return Some(Step::Ask);
        }
        let number = place as u32 + 1;
        let state = State::Sent { at: now, is_first: number > self.highest };
        self.set(place, if self.feedback == Feedback::None { State::Acknowledged } else { state });
        (self.highest, self.cursor) =
            (self.highest.max(number), unsent.map_or(self.cursor, |place| place + 1));
        Some(Step::Fragment {
            number,
            highest: self.highest,
            asks: self.feedback == Feedback::OnRequest && self.unsent == 0,
        })
    }
}
