//! Planning a domain afresh. It is the only request whose purpose is to move streams.

use std::collections::HashMap;

use serde::Serialize;
use takt_model::{Plan, PlannedStream, Reservation, Stream};
use utoipa::ToSchema;

use super::draft::Draft;
use super::edits::first_lost;
use super::error::ChangeError;

/// What a repack changes, or would change.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct Repack {
    /// False after a dry run.
    applied: bool,
    /// Admitted streams whose route, offset, priority, bounds or windows change.
    moved: Vec<Move>,
    /// Streams that were not admitted before.
    admitted: Vec<PlannedStream>,
}

#[derive(Serialize, ToSchema)]
struct Move {
    name: String,
    before: PlannedStream,
    after: PlannedStream,
}

/// Refused unless every admitted stream, and each of `more`, fits afterwards.
pub(crate) fn repack(draft: Draft, more: Vec<Stream>) -> Result<Repack, ChangeError> {
    let Draft { planner, options, intent, .. } = draft;
    let old = planner.as_mut().ok_or(ChangeError::NoNetwork)?;
    let names: Vec<String> = more.iter().map(|stream| stream.name.clone()).collect();
    let new = old.repacked(more, options)?;
    if let Some(refused) =
        names.iter().filter_map(|name| new.entry(name)).find(|entry| entry.refusal().is_some())
    {
        return Err(ChangeError::Refused(refused.clone().into()));
    }
    let before = old.plan();
    let after = new.plan();
    if let Some(lost) = first_lost(old, &after) {
        return Err(ChangeError::RepackLoses(lost));
    }
    let mut repack = Repack { applied: !intent.dry_run, ..Repack::default() };
    let old_windows = reservations(&before);
    let new_windows = reservations(&after);
    for entry in after.streams.iter().filter(|entry| entry.schedule().is_some()) {
        let name = entry.name.as_str();
        match old.entry(name).filter(|was| was.schedule().is_some()) {
            None => repack.admitted.push(entry.clone()),
            Some(was) if was == entry && old_windows.get(name) == new_windows.get(name) => {}
            Some(was) => {
                repack.moved.push(Move { name: name.to_owned(), before: was.clone(), after: entry.clone() })
            }
        }
    }
    *old = new;
    Ok(repack)
}

fn reservations(plan: &Plan) -> HashMap<&str, &Reservation> {
    plan.reservations
        .iter()
        .flat_map(|reservation| reservation.streams.iter().map(move |name| (name.as_str(), reservation)))
        .collect()
}
