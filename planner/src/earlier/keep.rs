//! Keeping what still holds of an earlier plan after its scenario has changed.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use takt_model::{Outcome, Plan, Scenario, Schedule};
use takt_verifier::{Analysis, Method};

use super::stored::{on_stored_route, rebuild, stored_share, suits};
use crate::audit::Audit;
use crate::draft::{Draft, lack_of_airtime, renew_entry};
use crate::problem::{Bounds, StreamId, Time};
use crate::reservation::{Exit, Reservation, Shape, Step, Window};
use crate::routing::RoutedStream;
use crate::service::Service;

/// Fills an empty draft with the streams of a valid scenario. Returns those that have to be placed anew.
pub(crate) fn keep(draft: &mut Draft, audit: &mut Audit, scenario: &Scenario, plan: &Plan) -> Vec<StreamId> {
    keep_entries(draft, scenario, plan);
    // Where two kept streams no longer go together, the one that has changed gives way.
    let changed = changed_since(draft, plan);
    for stored in &plan.reservations {
        if let Some((id, share)) = stored_share(draft, stored) {
            draft.set_share(id, Some(share));
        } else if let Some(reservation) = what_holds_of(draft, stored, &changed) {
            draft.table.add(&draft.topology, Arc::new(reservation));
        }
    }
    let wired: Vec<StreamId> =
        draft.registry.ids().filter(|&id| draft.service(id) != Some(Service::Airtime)).collect();
    for &id in &wired {
        renew_entry(draft, id);
    }
    audit.judge_all(draft, changed.into_iter().collect());
    let new: Vec<StreamId> = wired.into_iter().filter(|&id| draft.service(id).is_none()).collect();
    for &id in &new {
        draft.registry.forget_entry(id);
    }
    new
}

fn keep_entries(draft: &mut Draft, scenario: &Scenario, plan: &Plan) {
    let schedules: HashMap<&str, &Schedule> =
        plan.streams.iter().filter_map(|entry| Some((entry.name.as_str(), entry.schedule()?))).collect();
    let form = Analysis::new(&scenario.network, Method::Coarse);
    let mut addresses = HashSet::new();
    for stream in &scenario.streams {
        let earlier = schedules.get(stream.name.as_str()).copied();
        let id = draft.hold(stream.clone(), earlier);
        draft.registry.list(id);
        if let Some(schedule) = earlier
            && suits(draft, id, schedule, &form)
            && lack_of_airtime(draft, id, &[]).is_none()
            && addresses.insert(schedule.dest_mac)
        {
            draft.registry.decide(id, Outcome::Admitted(schedule.clone()));
        }
    }
}

fn changed_since(draft: &Draft, plan: &Plan) -> BTreeSet<StreamId> {
    let checksums = plan.reservations.iter().flat_map(|stored| stored.streams.iter().zip(&stored.checksums));
    checksums
        .filter_map(|(name, &checksum)| {
            draft.registry.id_of(name).filter(|&id| draft.registry.demands()[id].checksum() != checksum)
        })
        .collect()
}

/// The stored windows, for those of their streams for which they are still enough.
fn what_holds_of(
    draft: &Draft,
    stored: &takt_model::Reservation,
    changed: &BTreeSet<StreamId>,
) -> Option<Reservation> {
    let fitted = |routed_streams: &[RoutedStream]| {
        let (shape, reservation) = rebuild(draft, stored, routed_streams.to_vec())?;
        is_enough(draft, stored, &shape, &reservation).then_some(reservation)
    };
    let mut all: Vec<RoutedStream> =
        stored.streams.iter().filter_map(|name| on_stored_route(draft, name)).collect();
    fitted(&all).or_else(|| {
        let mut staying = Vec::new();
        all.sort_by_key(|routed| changed.contains(&routed.stream));
        for routed in all {
            staying.push(routed);
            if fitted(&staying).is_none() {
                staying.pop();
            }
        }
        fitted(&staying)
    })
}

fn is_enough(
    draft: &Draft,
    stored: &takt_model::Reservation,
    shape: &Shape,
    reservation: &Reservation,
) -> bool {
    let Reservation { gating, every, .. } = *reservation;
    let starts: Vec<_> = reservation.windows.iter().map(|window| window.start).collect();
    let is_as_stored = |window: &Window| {
        let name = &draft.topology.ports[window.port].name;
        stored.windows.iter().any(|old| old.port == *name && old.length_ns.0 == window.length as u64)
    };
    let is_on_grid =
        |(step, start): (&Step, &Time)| [*start, step.length, every].iter().all(|time| time % step.grid == 0);
    let keeps_terms = |(exit, &worst): (&Exit, &Bounds)| exit.terms.slack(worst, starts[0]).is_enough();
    !gating.mixes_releases(shape.first_length(), every, shape.interval)
        && reservation.streams().all(|id| gating.suits(&draft.registry.demands()[id]))
        && reservation.windows.iter().all(is_as_stored)
        && shape.steps.iter().zip(&starts).all(is_on_grid)
        && shape.is_fed_in_time(&starts)
        && shape.exits.iter().zip(&reservation.worst).all(keeps_terms)
}
