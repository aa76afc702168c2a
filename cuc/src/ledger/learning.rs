//! From measurements to what flows are known to need.

use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, Instant};

use takt_model::{Nanos, Origin};

use super::{Entry, Ledger};
use crate::fault::Fault;
use crate::flows::{FlowId, Needs, Rules, is_housekeeping, plain};
use crate::learned::{Learned, Lesson, Subject};
use crate::measure::{Cadence, LEAST_SPAN, Measured, Measurements, Sender, Series};
use crate::streams::{Route, from_any_port};

/// A flow with no period after so long on a port that is heard counts as sparse.
const SPARSE_AFTER: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Observation {
    Live,
    /// All that there will be to see. No counter can tell later that a figure was too small.
    Capture,
}

impl Entry {
    pub(super) fn subject(&self) -> Option<Subject> {
        let talker =
            self.route().map(|route| &route.talker_address).or(self.flow.talker.addresses.first())?;
        Some((self.flow.topic.clone(), talker.ip()))
    }

    /// A stack sends each sample to all of a reader's addresses, or to its group.
    fn series<'a>(&self, id: FlowId, measurements: &'a Measurements) -> Option<&'a Series> {
        let sender = id.sender()?;
        let destinations = self.flow.listener.addresses.iter().chain(&self.flow.multicast);
        let all = destinations.filter_map(|&destination| measurements.get((sender, destination)));
        all.max_by_key(|series| series.measured().samples)
    }

    /// Whether it has been seen to send more often, or larger samples, than was stated.
    pub(super) fn exceeds_its_statement(&self) -> bool {
        let (Some(measured), needs) = (self.measured, &self.needs) else { return false };
        let is_stated = |origin| origin == Some(Origin::Stated);
        let rate = |burst: u32, period: Nanos| f64::from(burst) / period.0 as f64;
        let measured_rate = measured.burst.zip(measured.period_ns).map(|(burst, period)| rate(burst, period));
        // The typical period of a writer that keeps to its statement may still be a little shorter.
        let stated_rate = needs.period_ns.map(|period| 1.1 * rate(needs.burst, period));
        // Stacks pad a sample to four bytes.
        let stated_size = needs.size.map(|size| size.saturating_add(3));
        is_stated(needs.origins.period_ns) && measured_rate > stated_rate
            || is_stated(needs.origins.size) && Some(measured.size) > stated_size
    }

    /// A node's start is a burst of housekeeping, which says nothing of its later pace.
    fn cadence(&self, series: &Series) -> Option<Cadence> {
        series.cadence.filter(|cadence| cadence.span >= LEAST_SPAN || !is_housekeeping(&self.flow.topic))
    }

    fn teach(
        &self,
        lesson: &mut Lesson,
        series: Option<&Series>,
        has_had_time: bool,
        observation: Observation,
    ) {
        if let Some((series, cadence)) =
            series.filter(|series| series.is_fresh).and_then(|series| Some((series, self.cadence(series)?)))
        {
            [cadence].into_iter().chain(series.fastest()).for_each(|cadence| lesson.note_cadence(cadence));
            lesson.is_mostly_large = series.is_mostly_large();
        } else if has_had_time && !lesson.has_pace() {
            lesson.is_sparse = true;
        }
        // A stall of the application or of the listener looks like a burst, so live ones count only after a drop.
        if let Some(burst) = series.and_then(Series::longest_burst)
            && (lesson.has_exceeded || observation == Observation::Capture)
        {
            lesson.note_longest_burst(burst);
        }
        let Some(measured) = series.map(Series::measured).filter(|measured| measured.size > 0) else {
            return;
        };
        // One sample is enough to show that a size is too small, but not that it will do.
        let is_assumed = self.needs.origins.size == Some(Origin::Assumed);
        let is_outgrown = self.needs.size.is_some_and(|size| size.saturating_add(3) < measured.size);
        let is_one_frame = self.needs.size.is_some_and(|size| size <= Lesson::ONE_FRAME_BYTES);
        if is_outgrown || (lesson.has_pace() || lesson.is_sparse) && !(is_assumed && is_one_frame) {
            lesson.note_sizes(&measured);
        }
    }
}

impl Ledger {
    pub(crate) fn learned(&self) -> &Learned {
        &self.learned
    }

    /// Call it before any flow is known.
    pub(crate) fn remember(&mut self, learned: Learned) {
        self.learned = learned;
    }

    /// From now on, what is heard is known to cross the devices that carry the streams.
    pub(crate) fn hear_own_devices(&mut self) {
        self.hears_its_devices = true;
    }

    /// Returns the first limit that left something out.
    pub(crate) fn set_rules(&mut self, rules: Rules, now: Instant) -> Result<(), Fault> {
        let pairings = self.matcher.set_rules(rules);
        self.handle_pairings(pairings.into_iter(), now)
    }

    /// Makes a flow of the plain UDP that a rule asks for, and ends those that have fallen silent.
    pub(crate) fn follow_plain_flows(
        &mut self,
        measurements: &Measurements,
        now: Instant,
    ) -> Result<(), Fault> {
        let known = self.entries.keys().filter(|id| matches!(id, FlowId::Plain(..)));
        let mut pairings: BTreeMap<_, _> = known.map(|&id| (id, None)).collect();
        let rules = self.matcher.rules();
        for ((_, destination), series) in measurements.of_hosts().filter(|_| rules.has_any_for_plain()) {
            let topic = plain::topic(destination);
            let flow = plain::flow(series.source, destination, rules.for_topic(&topic));
            let group = self.groups.get(&from_any_port(series.source, destination));
            let is_discovered = group.is_some_and(|group| {
                group.flows.iter().any(|id| !matches!(id, FlowId::Plain(..) | FlowId::Imported(_)))
            });
            if rules.asks_for_plain(&topic) && !is_discovered {
                pairings.insert(FlowId::Plain(series.source.ip(), destination), Some(Ok(flow)));
            }
        }
        self.handle_pairings(pairings.into_iter(), now)
    }

    pub(crate) fn observe(&mut self, measurements: &Measurements, now: Instant, observation: Observation) {
        let sparse_after = if observation == Observation::Live { SPARSE_AFTER } else { Duration::ZERO };
        for (&id, entry) in &mut self.entries {
            let Some(series) = entry.series(id, measurements) else { continue };
            let cadence = entry.cadence(series);
            entry.measured = Some(Measured {
                period_ns: cadence.map(|cadence| cadence.period),
                burst: cadence.map(|cadence| cadence.burst),
                ..series.measured()
            });
            let Some(udp) = entry.route().map(Route::udp) else { continue };
            let Some(group) = self.groups.get_mut(&udp) else { continue };
            group.heard_since.get_or_insert(now);
            let of_host = measurements.get((Sender::Host(udp.source.ip()), udp.destination));
            let dest_mac = of_host.and_then(|series| series.dest_mac).or(group.heard_mac);
            let status = group.stream_name().and_then(|name| self.reservations.answer(name)?.status.as_ref());
            let is_carried = group.is_carried
                || status.and_then(|status| status.counters).is_some_and(|counters| counters.passed > 0);
            if (group.heard_mac, group.is_carried) != (dest_mac, is_carried) {
                group.heard_mac = dest_mac;
                group.is_carried = is_carried;
                self.stale.insert(udp);
            }
        }
        let mut revised = HashSet::new();
        for (&id, entry) in self.entries.iter().filter(|(_, entry)| !entry.needs.is_scheduled()) {
            let series = entry.series(id, measurements);
            let group = entry.route().and_then(|route| self.groups.get(&route.udp()));
            let listened_since =
                group.and_then(|group| group.heard_since).zip(entry.arrived).map(|(a, b)| a.max(b));
            let has_had_time = listened_since.is_some_and(|since| now.duration_since(since) >= sparse_after);
            if let Some(subject) = (series.is_some() || has_had_time).then(|| entry.subject()).flatten()
                && self
                    .learned
                    .revise(subject.clone(), |lesson| entry.teach(lesson, series, has_had_time, observation))
            {
                revised.insert(subject);
            }
        }
        self.apply_lessons(&revised);
    }

    /// Brings the flows of these subjects, and their streams, in line with what has been learned.
    pub(super) fn apply_lessons(&mut self, subjects: &HashSet<Subject>) {
        let candidates = self.entries.iter().filter(|_| !subjects.is_empty());
        let outdated = candidates.filter(|(_, entry)| {
            entry.subject().is_some_and(|subject| subjects.contains(&subject))
                && self.needs_of(entry) != entry.needs
        });
        for id in Vec::from_iter(outdated.map(|(&id, _)| id)) {
            if let Some(entry) = self.entries.remove(&id) {
                self.insert(id, entry);
            }
        }
        self.remake_streams();
    }

    pub(super) fn needs_of(&self, entry: &Entry) -> Needs {
        match entry.subject().filter(|_| !entry.flow.needs.is_scheduled()) {
            Some(subject) => self.learned.lesson(&subject).applied_to(entry.flow.needs),
            None => entry.flow.needs,
        }
    }
}
