//! What the CUC does when an edge has dropped frames: it drops only what exceeds a stated figure.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use takt_model::{Excess, FrameCounters, Origin, UdpFlow};

use super::groups::Group;
use super::{Entry, Ledger};
use crate::learned::Subject;
use crate::limits;
use crate::uni::Progress;

/// So few drops are a burst that a wider stream can take. More are met by withdrawing it.
const SLIGHT_EXCESS: u64 = 8;
/// The same, if the last excess is this long ago.
const FORGIVEN_AFTER: Duration = Duration::from_secs(10);
/// Long enough to measure the flows anew. Each further pause is twice as long.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
/// A port that drops frames again after this one gets no further stream.
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// Pauses start from the first again after so long without excess.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(600);
/// On a port that is heard, the next measurement may explain a slight excess, and widen just what it must.
const TIME_TO_MEASURE: Duration = Duration::from_millis(250);
/// A stream with more frames in a period has overflowed a queue by itself, and would do so again.
const LONG_BURST: u32 = 32;

/// The record of one port's excess.
#[derive(Default)]
pub(super) struct Watch {
    /// Its stream's counters, and when they were known.
    seen: Option<(FrameCounters, Instant)>,
    /// The drops that nothing has been done about, and when the first was counted.
    unanswered: Option<(u64, Instant)>,
    last_excess: Option<Instant>,
    last_pause: Duration,
    paused_until: Option<Instant>,
}

impl Watch {
    /// What was dropped before this answer is not held against the stream's new version.
    pub(super) fn begin(&mut self, counters: FrameCounters, now: Instant) {
        self.seen = Some((counters, now));
        self.unanswered = None;
    }

    /// The length of the pause that its port is in.
    pub(super) fn current_pause(&self) -> Option<Duration> {
        self.paused_until.map(|_| self.last_pause)
    }

    /// The frames that have been dropped since the last look, and whether a queue has overflowed.
    fn advance(&mut self, counters: FrameCounters, asked: Instant) -> (u64, bool) {
        match self.seen {
            Some((_, known)) if asked < known => (0, false),
            seen => {
                self.seen = Some((counters, asked));
                let before = seen.map_or(counters, |(before, _)| before);
                (counters.dropped.saturating_sub(before.dropped), counters.overflowed > before.overflowed)
            }
        }
    }

    /// Adds up slight drops for `patience`. Returns them once they must be answered.
    fn due(&mut self, dropped: u64, patience: Duration, now: Instant) -> Option<u64> {
        let (earlier, since) = self.unanswered.take().or((dropped > 0).then_some((0, now)))?;
        let total = earlier.saturating_add(dropped);
        let is_due = total > SLIGHT_EXCESS || now.duration_since(since) >= patience;
        self.unanswered = (!is_due).then_some((total, since));
        is_due.then_some(total)
    }

    /// Returns false if the pauses are used up.
    fn pause(&mut self, now: Instant) -> bool {
        let is_repeated = self.last_excess.is_some_and(|last| now.duration_since(last) < FORGOTTEN_AFTER);
        let length = if is_repeated { FIRST_PAUSE.max(2 * self.last_pause) } else { FIRST_PAUSE };
        if length <= LONGEST_PAUSE {
            self.last_pause = length;
            self.paused_until = Some(now + length);
        }
        length <= LONGEST_PAUSE
    }
}

/// The drops of one port that must be answered.
#[derive(Clone, Copy)]
struct Drops {
    frames: u64,
    /// Whether a queue has overflowed too.
    has_overflowed: bool,
}

/// The flows of a port that may have caused its drops: those with a period or a size that nobody stated.
struct Suspects {
    subjects: HashSet<Subject>,
    /// Whether such a figure is assumed, and not even measured.
    has_assumption: bool,
}

impl Ledger {
    /// Whether counters could change anything.
    pub(crate) fn watches_counters(&self) -> bool {
        self.reservations.is_active() && self.groups.values().any(|group| group.stream_name().is_some())
    }

    /// `counters` were asked for at `asked`, and may leave out the streams without excess.
    pub(crate) fn handle_counters(
        &mut self,
        counters: &HashMap<String, FrameCounters>,
        asked: Instant,
        now: Instant,
    ) {
        let mut exceeded = Vec::new();
        for (&udp, group) in &mut self.groups {
            let Some(Ok(name)) = &group.stream else { continue };
            let (dropped, has_overflowed) =
                group.watch.advance(counters.get(name).copied().unwrap_or_default(), asked);
            // A new version is on its way, and may be the cure.
            if self.reservations.progress(name) == Progress::Pending {
                continue;
            }
            let may_wait = group.heard_since.is_some() && !has_overflowed;
            let patience = if may_wait { TIME_TO_MEASURE } else { Duration::ZERO };
            exceeded.extend(
                group.watch.due(dropped, patience, now).map(|frames| (udp, Drops { frames, has_overflowed })),
            );
        }
        for (udp, drops) in exceeded {
            if !self.is_meant_to_drop(&self.groups[&udp], drops) {
                self.make_way(udp, drops, now);
            }
        }
    }

    /// Gives their streams back to the ports whose pause is over.
    pub(crate) fn end_pauses(&mut self, now: Instant) {
        let is_over = |group: &mut Group| group.watch.paused_until.take_if(|until| *until <= now).is_some();
        let over = self.groups.iter_mut().filter_map(|(&udp, group)| is_over(group).then_some(udp));
        Vec::from_iter(over).into_iter().for_each(|udp| self.start_over(udp));
        self.remake_streams();
    }

    /// Whether a rule has asked for it, or one topic has exceeded what was stated of it.
    fn is_meant_to_drop(&self, group: &Group, drops: Drops) -> bool {
        let request = group.stream_name().and_then(|name| self.reservations.request(name));
        let Some(request) = request.filter(|request| request.excess != Excess::Drop) else { return true };
        let is_culprit = !group.terms.has_allowance
            || group.flows.iter().any(|id| self.entries[id].exceeds_its_statement());
        request.figures == Origin::Stated && !group.has_several_topics && is_culprit && !drops.has_overflowed
    }

    /// Counters do not say whose frames were dropped. An assumed figure is the first suspect, and
    /// else the room for what is no sample.
    fn make_way(&mut self, udp: UdpFlow, drops: Drops, now: Instant) {
        let Some(group) = self.groups.get(&udp) else { return };
        let stream = group.stream_name();
        tracing::warn!(
            stream,
            "frames were dropped over a figure that nobody stated; it is widened or withdrawn"
        );
        let suspects = self.suspects_in(group);
        for subject in &suspects.subjects {
            self.learned.revise(subject.clone(), |lesson| lesson.has_exceeded = true);
        }
        self.revise_port(udp, drops, &suspects, now);
        self.start_over(udp);
        self.apply_lessons(&suspects.subjects);
    }

    fn suspects_in(&self, group: &Group) -> Suspects {
        let sized = group.flows.iter().map(|id| &self.entries[id]);
        let sized = sized.filter(|entry| entry.traffic().is_ok() && !entry.needs.is_scheduled());
        let rests_on = |entry: &Entry, origin| {
            [entry.needs.origins.period_ns, entry.needs.origins.size].contains(&Some(origin))
        };
        let has_assumption = sized.clone().any(|entry| rests_on(entry, Origin::Assumed));
        let unstated =
            sized.filter(|entry| rests_on(entry, Origin::Assumed) || rests_on(entry, Origin::Measured));
        Suspects { subjects: unstated.filter_map(Entry::subject).collect(), has_assumption }
    }

    /// Remembers a burst that no queue holds. Else the port gets more spare frames, and perhaps a pause,
    /// unless an assumed figure explains the drops.
    fn revise_port(&mut self, udp: UdpFlow, drops: Drops, suspects: &Suspects, now: Instant) {
        let Some(group) = self.groups.get_mut(&udp) else { return };
        let frames =
            group.stream_name().and_then(|name| self.reservations.request(name)).map(|stream| stream.frames);
        let mut lesson = self.learned.port(udp);
        let watch = &mut group.watch;
        if drops.has_overflowed && frames > Some(LONG_BURST + lesson.spare_frames) {
            lesson.overflowed_with = frames;
            self.learned.set_port(udp, lesson);
        } else if !suspects.has_assumption {
            lesson.spare_frames = (2 * lesson.spare_frames).clamp(2, limits::SPARE_FRAMES);
            let is_repeated = watch.last_excess.is_some_and(|last| now.duration_since(last) < FORGIVEN_AFTER);
            if drops.frames > SLIGHT_EXCESS || drops.has_overflowed || is_repeated {
                lesson.is_erratic = !watch.pause(now);
            }
            self.learned.set_port(udp, lesson);
        }
        watch.last_excess = Some(now);
    }
}
