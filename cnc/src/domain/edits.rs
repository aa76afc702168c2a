//! What each request does to a domain's planner. A failure leaves the planner as it was.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use takt_model::{InputError, Network, Outcome, Plan, PlannedStream, Scenario, Stream};
use takt_planner::{Options, Planner};

use super::error::{ChangeError, LostStream};

/// For finding out whether other streams could make room for a refused one.
const TIME_FOR_HINT: Duration = Duration::from_secs(1);

/// Returns whether the stream's name is new.
pub(crate) fn admit(
    planner: &mut Option<Planner>,
    stream: Stream,
    options: &Options,
) -> Result<bool, ChangeError> {
    let planner = planner.as_mut().ok_or(ChangeError::NoNetwork)?;
    let is_new = planner.entry(&stream.name).is_none();
    let mut entry = planner.admit(stream.clone(), options)?;
    if entry.refusal().is_none() {
        return Ok(is_new);
    }
    hint_at_room(planner, &stream, &mut entry, options);
    Err(ChangeError::Refused(entry.into()))
}

/// Adds to the refusal of `stream` which streams of `planner` could move to make room for it, if any.
pub(crate) fn hint_at_room(planner: &Planner, stream: &Stream, entry: &mut PlannedStream, options: &Options) {
    if let Outcome::Refused(refusal) = &mut entry.outcome
        && !refusal.conflicts.is_empty()
        && let Ok(Some((_, moved))) = planner.with_room_for(stream, &options.ending_within(TIME_FOR_HINT))
        && !moved.is_empty()
    {
        refusal.message +=
            &format!("; a repack with make_room would admit it by moving {}", moved.join(", "));
    }
}

pub(crate) fn remove(planner: &mut Option<Planner>, name: String) -> Result<(), ChangeError> {
    let was_there = planner.as_mut().ok_or(ChangeError::NoNetwork)?.remove(&name);
    if was_there { Ok(()) } else { Err(ChangeError::NoStream(name)) }
}

/// A copy of the planner without `removed`, in which `put` are planned together. Each takes the place of
/// the stream of its name. Streams that were refused before are tried after those.
pub(crate) fn with_streams(
    planner: &Option<Planner>,
    removed: &[String],
    put: Vec<Stream>,
    options: &Options,
) -> Result<Planner, ChangeError> {
    let mut trial = planner.clone().ok_or(ChangeError::NoNetwork)?;
    let mut streams = trial.scenario().streams;
    let removed = removed.iter().collect::<HashSet<_>>();
    streams.retain(|stream| !removed.contains(&stream.name));
    let places: HashMap<_, _> = streams.iter().map(|stream| stream.name.clone()).zip(0usize..).collect();
    let given: HashSet<_> = put.iter().map(|stream| stream.name.clone()).collect();
    for stream in put {
        match places.get(&stream.name) {
            Some(&place) => streams[place] = stream,
            None => streams.push(stream),
        }
    }
    let is_admitted = |name: &str| trial.entry(name).is_some_and(|entry| entry.schedule().is_some());
    let first: Vec<_> = streams
        .iter()
        .filter(|stream| given.contains(&stream.name) || is_admitted(&stream.name))
        .cloned()
        .collect();
    let has_others = first.len() < streams.len();
    trial.set_streams(first, options)?;
    if has_others {
        trial.set_streams(streams, options)?;
    }
    Ok(trial)
}

/// Streams that do not fit stay in the scenario, with their reasons in the plan.
pub(crate) fn set_scenario(
    planner: &mut Option<Planner>,
    scenario: Scenario,
    options: &Options,
) -> Result<(), ChangeError> {
    match planner {
        Some(planner) if *planner.network() == scenario.network => {
            planner.set_streams(scenario.streams, options)?
        }
        _ => *planner = Some(moved(planner.as_ref(), scenario, options)?),
    }
    Ok(())
}

/// Keeps the streams that `scenario` does not name, as far as they suit its network.
pub(crate) fn merge_scenario(
    planner: &mut Option<Planner>,
    mut scenario: Scenario,
    options: &Options,
) -> Result<(), ChangeError> {
    let given: HashSet<String> = scenario.streams.iter().map(|stream| stream.name.clone()).collect();
    let stored = planner.iter().flat_map(|planner| planner.scenario().streams);
    for stream in stored.filter(|stream| !given.contains(&stream.name)) {
        match stream.validate(&scenario.network) {
            Ok(()) => scenario.streams.push(stream),
            Err(error) => {
                tracing::warn!(stream = stream.name, %error, "dropped, since it does not suit the new network")
            }
        }
    }
    set_scenario(planner, scenario, options)
}

/// Refused unless every admitted stream fits the new network.
pub(crate) fn set_network(
    planner: &mut Option<Planner>,
    network: Network,
    options: &Options,
) -> Result<(), ChangeError> {
    let Some(old) = planner else {
        *planner = Some(Planner::new(network)?);
        return Ok(());
    };
    if *old.network() != network {
        let scenario = Scenario::new(network, old.scenario().streams);
        let new = moved(Some(old), scenario, options).map_err(ChangeError::NetworkUnsuitable)?;
        if let Some(lost) = first_lost(old, &new.plan()) {
            return Err(ChangeError::NetworkLoses(lost));
        }
        *old = new;
    }
    Ok(())
}

/// A planner for another network. Streams stay in place if they can, and if that costs no other.
pub(super) fn moved(
    old: Option<&Planner>,
    scenario: Scenario,
    options: &Options,
) -> Result<Planner, InputError> {
    let Some(old) = old else {
        let mut first = Planner::new(scenario.network)?;
        first.set_streams(scenario.streams, options)?;
        return Ok(first);
    };
    let kept = Planner::keep(&scenario, &old.plan(), options)?;
    if first_lost(old, &kept.plan()).is_none() {
        return Ok(kept);
    }
    let afresh = kept.repacked(Vec::new(), options)?;
    Ok(if first_lost(old, &afresh.plan()).is_none() { afresh } else { kept })
}

pub(crate) fn first_lost(old: &Planner, new: &Plan) -> Option<LostStream> {
    new.streams.iter().find_map(|entry| {
        let refusal = entry.refusal()?;
        old.entry(&entry.name)?
            .schedule()
            .map(|_| LostStream { name: entry.name.clone(), reason: refusal.message.clone() })
    })
}
