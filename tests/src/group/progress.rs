//! What holds in time for valid stations: Properties 9 and 10, and the bound on a multicast.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use takt_group::simulation::{Application, Condition, Happening, History, Setup};
use takt_group::{Event, MemberId, View};

use super::{Coverage, require};

pub(super) fn nanos(time: Duration) -> u64 {
    time.as_nanos() as u64
}

/// The longest spans in which a station's conditions are all of one kind.
fn spans(setup: &Setup, station: usize, end: u64, is_kind: fn(Condition) -> bool) -> Vec<Range<u64>> {
    let (conditions, mut spans) = (&setup.stations[station], Vec::<Range<u64>>::new());
    let ends = conditions.iter().map(|&(time, _)| time).chain([end]);
    for ((start, condition), until) in
        [(0, Condition::Crashed)].into_iter().chain(conditions.iter().copied()).zip(ends)
    {
        match spans.last_mut() {
            _ if !is_kind(condition) => {}
            Some(last) if last.end == start => last.end = until.min(end),
            _ => spans.push(start..until.min(end)),
        }
    }
    spans
}

/// Definition 1. Nobody is valid without an access point.
pub(super) fn valid_spans(setup: &Setup, station: usize, end: u64) -> Vec<Range<u64>> {
    let own = spans(setup, station, end, |condition| matches!(condition, Condition::WithinOd(_)));
    setup.outages.iter().fold(own, |spans, outage| {
        let around =
            |span: Range<u64>| [span.start..span.end.min(outage.start), span.start.max(outage.end)..span.end];
        spans.into_iter().flat_map(around).filter(|span| !span.is_empty()).collect()
    })
}

/// Each station's memberships, with the times from which they hold. `None` is the empty one.
struct Memberships<'a>(Vec<Vec<(u64, Option<&'a View>)>>);

impl<'a> Memberships<'a> {
    fn of(setup: &Setup, history: &'a History) -> Self {
        let mut all = vec![vec![(0, None)]; setup.stations.len()];
        for record in &history.records {
            all[usize::from(record.station)].extend(match &record.happening {
                Happening::Delivered(Event::View(view)) => Some((record.time, Some(view))),
                Happening::Delivered(Event::Out(_)) | Happening::Crashed => Some((record.time, None)),
                _ => None,
            });
        }
        Self(all)
    }

    /// Those that a station has at some time of the span.
    fn during(&self, station: usize, span: &Range<u64>) -> &[(u64, Option<&'a View>)] {
        let own = &self.0[station];
        &own[own.partition_point(|&(time, _)| time <= span.start) - 1
            ..own.partition_point(|&(time, _)| time < span.end).max(1)]
    }

    /// The first of the views that have had both stations without a break, up to `time`.
    fn first_shared(&self, station: usize, other: usize, time: u64) -> Option<&'a View> {
        let back = self.during(station, &(0..time)).iter().rev();
        back.map_while(|&(_, view)| view.filter(|view| view.members.contains(&(other as MemberId)))).last()
    }
}

pub(super) fn check(setup: &Setup, history: &History, coverage: &mut Coverage) -> Result<(), String> {
    let (bounds, memberships, stations) =
        (setup.parameters.bounds(), Memberships::of(setup, history), 0..setup.stations.len());
    let valid: Vec<_> = stations.clone().map(|station| valid_spans(setup, station, history.end)).collect();
    let has = |view: Option<&View>, station: usize| {
        view.is_some_and(|view| view.members.contains(&(station as MemberId)))
    };
    // Definition 2.
    let is_invalid =
        |condition| [Condition::Crashed, Condition::Losing { down: 1.0, up: 1.0 }].contains(&condition);
    for (i, j) in stations.clone().flat_map(|i| stations.clone().map(move |j| (i, j))) {
        let invalid = spans(setup, i, history.end, is_invalid).into_iter();
        for span in
            invalid.map(|span| span.start + nanos(bounds.exclusion)..span.end).filter(|span| !span.is_empty())
        {
            coverage.exclusions += 1;
            require(memberships.during(j, &span).iter().all(|&(_, view)| !has(view, i)), || {
                format!("Property 9: {j} still has {i} in {span:?}")
            })?;
        }
        // A vehicle joins only for as long as it needs to.
        let both = valid[i]
            .iter()
            .filter(|_| matches!(setup.application, Application::Chatter { .. }))
            .flat_map(|a| valid[j].iter().map(move |b| (a, b)));
        for span in both
            .map(|(a, b)| a.start.max(b.start) + nanos(bounds.join)..a.end.min(b.end))
            .filter(|span| !span.is_empty())
        {
            coverage.joins += 1;
            require(memberships.during(j, &span).iter().all(|&(_, view)| has(view, i)), || {
                format!("Property 10: {j} lacks {i} in {span:?}")
            })?;
            let is_same =
                memberships.first_shared(i, j, span.end) == memberships.first_shared(j, i, span.end);
            require(is_same, || format!("Property 10: {i} and {j} have not met in the same view"))?;
        }
    }
    check_multicasts(setup, history, (&memberships, &valid), coverage)
}

fn check_multicasts(
    setup: &Setup,
    history: &History,
    (memberships, valid): (&Memberships, &[Vec<Range<u64>>]),
    coverage: &mut Coverage,
) -> Result<(), String> {
    let (bounds, mut outcomes) =
        (setup.parameters.bounds(), HashMap::<&[u8], Vec<(usize, u64, bool)>>::new());
    for record in &history.records {
        if let Happening::Delivered(event @ (Event::Message { payload, .. } | Event::Rejected(payload))) =
            &record.happening
        {
            outcomes.entry(payload).or_default().push((
                record.station.into(),
                record.time,
                matches!(event, Event::Message { .. }),
            ));
        }
    }
    for record in &history.records {
        let Happening::Sent { payload, resiliency } = &record.happening else { continue };
        let (sender, due) = (usize::from(record.station), record.time + nanos(bounds.multicast(*resiliency)));
        // What it has lost before may still put a station out.
        let is_bound_until = |station: usize, due: u64| {
            let since =
                |span: &Range<u64>| if span.start == 0 { 0 } else { span.start + nanos(bounds.exclusion) };
            valid[station].iter().any(|span| since(span) <= record.time && due < span.end)
                && memberships.during(station, &(record.time..record.time + 1))[0].1.is_some()
        };
        let is_bound = |station| is_bound_until(station, due);
        if !is_bound(sender) {
            continue;
        }
        coverage.timed_messages += 1;
        let outcomes = outcomes.get(&payload[..]).map_or(&[][..], Vec::as_slice);
        let has_by = |station, is_delivery, due| {
            outcomes.iter().any(|&(who, time, kind)| (who, kind) == (station, is_delivery) && time <= due)
        };
        // A sender learns that its message has not arrived from a poll, and may lose OD of those.
        let told_by = record.time + nanos(bounds.multicast(setup.parameters.omission_degree));
        let is_rejected = *resiliency < setup.parameters.omission_degree
            && outcomes.iter().all(|&(.., is_delivery)| !is_delivery)
            && (has_by(sender, false, told_by) || !is_bound_until(sender, told_by));
        let late = (0..valid.len())
            .find(|&station| !is_rejected && is_bound(station) && !has_by(station, true, due));
        require(late.is_none(), || {
            format!("timeliness: {late:?} has not delivered by {due} what {sender} sent at {}", record.time)
        })?;
    }
    Ok(())
}
