//! The crossing's promises.

use std::collections::{BTreeSet, HashMap};

use takt_group::Event;
use takt_group::crossing::crossing_bound;
use takt_group::simulation::{Happening, History, Record, Setup};

use super::progress::{nanos, valid_spans};
use super::{Coverage, require};

/// The paper's robots, in m/s², and the least that they must keep clear, in m.
const BRAKING: f32 = 3.79;
const CLEARANCE: f32 = 0.06;

#[derive(Default, Clone, Copy)]
struct Lane {
    approached: Option<u64>,
    is_member: bool,
    /// It has been out while it could stop, and has no new turn.
    must_stop: bool,
    can_stop: bool,
}

pub(super) fn check(setup: &Setup, history: &History, coverage: &mut Coverage) -> Result<(), String> {
    let (mut lanes, mut inside, mut schedules) =
        (vec![Lane::default(); setup.stations.len()], BTreeSet::new(), HashMap::new());
    let is_calm = (0..lanes.len())
        .all(|station| valid_spans(setup, station, history.end).first() == Some(&(0..history.end)));
    let bound = nanos(crossing_bound(&setup.parameters));
    let in_time = |since: u64, time: u64| {
        require(!is_calm || time - since <= bound, || {
            format!("the crossing's bound: one has waited from {since} to {time}")
        })
    };
    for &Record { time, station, ref happening } in &history.records {
        let lane = &mut lanes[usize::from(station)];
        match happening {
            Happening::Approached => {
                *lane = Lane { approached: Some(time), must_stop: true, can_stop: true, ..*lane }
            }
            Happening::Delivered(Event::View(_)) => lane.is_member = true,
            Happening::Delivered(Event::Out(_)) | Happening::Crashed => {
                coverage.stops += usize::from(lane.approached.is_some() && lane.can_stop && !lane.must_stop);
                (lane.is_member, lane.must_stop) = (false, lane.must_stop || lane.can_stop);
            }
            Happening::Scheduled { instant, turns } => {
                let is_same = *schedules.entry(instant).or_insert(turns) == turns;
                require(is_same, || format!("one schedule: {station} has another for {instant}"))?;
                lane.must_stop &= !lane.is_member || turns.iter().all(|(vehicle, _)| *vehicle != station);
            }
            Happening::Moved(motion) => {
                lane.can_stop = motion.distance - motion.speed.powi(2) / (2.0 * BRAKING) >= CLEARANCE;
                require(!motion.is_inside() || !lane.must_stop, || {
                    format!("stopping: {station} enters at {time} without a turn")
                })?;
                _ = if motion.is_inside() { inside.insert(station) } else { inside.remove(&station) };
                require(inside.len() <= 1, || {
                    format!("mutual exclusion: {inside:?} are in the crossing at {time}")
                })?;
                if let Some(since) = lane.approached.take_if(|_| motion.has_crossed()) {
                    (coverage.crossings, coverage.timed_crossings) =
                        (coverage.crossings + 1, coverage.timed_crossings + usize::from(is_calm));
                    in_time(since, time)?;
                }
            }
            _ => {}
        }
    }
    lanes.iter().filter_map(|lane| lane.approached).try_for_each(|since| in_time(since, history.end))
}
