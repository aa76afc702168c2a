//! The routes that change several streams with one commit and one rollout.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use axum::Json;
use axum::body::Bytes;
use axum::extract::Path;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use takt_model::{InputError, PlannedStream, Stream, StreamAnswer};
use takt_service::Problem;
use utoipa::ToSchema;

use super::request::{Shared, parse};
use super::streams::answer;
use crate::api::terms::{Conditions, DryRun, InDomain, tagged};
use crate::domain::{self, ChangeError, Draft, Intent, Subject};
use crate::snapshot::Difference;

const MOST_JUDGED_ALONE: usize = 256;
pub(super) const MOST_CHANGES: usize = 50_000;
/// The streams share the time limit, but each gets enough for the search while any of it is left.
const LEAST_TIME: Duration = Duration::from_millis(100);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Batch {
    /// Names of streams to remove first.
    #[serde(default)]
    remove: Vec<String>,
    /// Streams to add or replace.
    #[serde(default)]
    put: Vec<Stream>,
}

#[derive(Serialize, ToSchema)]
struct BatchOutcome {
    /// The sound streams of `put`, admitted or refused.
    streams: Vec<StreamAnswer>,
    /// What is wrong with each of the others, by its name.
    invalid: BTreeMap<String, String>,
}

/// Removes and adds streams, all or none. They are planned together, and no other stream moves.
#[utoipa::path(
    post, path = "/v1/domains/{domain}/batch", params(InDomain, DryRun, Conditions), request_body = Batch,
    security(("token" = ["request"])),
    responses(
        (status = 200, description = "What has changed", body = Difference),
        (status = 409, description = "A stream does not fit; with its `name`, `admitted` and `reason`"),
        (status = 412, description = "A condition does not hold"),
    ),
)]
pub(super) async fn apply_batch(
    domains: Shared,
    Path(name): Path<String>,
    intent: Intent,
    body: Bytes,
) -> Result<Response, Problem> {
    let batch: Batch = parse(body).await?;
    batch.check(MOST_CHANGES)?;
    let changed = domains.get(&name)?.change(intent, |draft| batch.apply_whole(draft)).await?;
    changed.reply(Subject::Domain, |changed| Difference::new(&changed.before, &changed.snapshot)).await
}

/// Removes and adds streams in their order, each judged by itself. A name that is not there is ignored.
#[utoipa::path(
    patch, path = "/v1/domains/{domain}/streams", params(InDomain, DryRun, Conditions), request_body = Batch,
    security(("token" = ["request"])),
    responses(
        (status = 200, description = "What became of each stream", body = BatchOutcome),
        (status = 412, description = "A condition does not hold"),
    ),
)]
pub(super) async fn change_streams(
    domains: Shared,
    Path(name): Path<String>,
    intent: Intent,
    body: Bytes,
) -> Result<Response, Problem> {
    let batch: Batch = parse(body).await?;
    batch.check(MOST_JUDGED_ALONE)?;
    let domain = domains.get(&name)?;
    let mut changed = domain.clone().change(intent, |draft| batch.apply_each(draft)).await?;
    let (entries, invalid) = std::mem::take(&mut changed.result);
    let answer = |entry: PlannedStream| match entry.schedule() {
        None => Ok(StreamAnswer::new(entry, None)),
        Some(_) => answer(&domain, &changed, &entry.name),
    };
    let streams = entries.into_iter().map(answer).collect::<Result<_, _>>()?;
    Ok(tagged(&Subject::Domain, changed.current(), Json(BatchOutcome { streams, invalid })))
}

impl Batch {
    fn check(&self, most: usize) -> Result<(), InputError> {
        if self.remove.len() + self.put.len() > most {
            return Err(InputError::new(
                "put",
                format!("with `remove`, more than the limit of {most} changes"),
            ));
        }
        let mut names = HashSet::new();
        match self.put.iter().position(|stream| !names.insert(&stream.name)) {
            Some(second) => {
                Err(InputError::new(format!("put[{second}].name"), "an earlier stream has this name"))
            }
            None => Ok(()),
        }
    }

    fn apply_whole(
        mut self,
        Draft { planner, options, stored, intent, .. }: Draft,
    ) -> Result<(), ChangeError> {
        for name in &self.remove {
            stored.stream(name).ok_or_else(|| ChangeError::NoStream(name.clone()))?;
            intent.may_remove(stored, name)?;
        }
        let removed = self.remove.iter().collect();
        for (index, stream) in self.put.iter_mut().enumerate() {
            intent.may_put(stored, stream, &removed).map_err(|error| match error {
                ChangeError::Input(error) => error.within(&format!("put[{index}]")).into(),
                other => other,
            })?;
        }
        domain::check_claims(stored, &self.put)?;
        let given = takt_model::Scenario::new((*stored.network).clone(), self.put);
        given
            .validate()
            .map_err(|error| InputError::new(error.place.replacen("streams", "put", 1), error.cause))?;
        let trial = domain::with_streams(planner, &self.remove, given.streams.clone(), options)?;
        let first_refused = given.streams.iter().find_map(|stream| {
            let entry = trial.entry(&stream.name)?;
            entry.refusal().map(|_| (stream, entry.clone()))
        });
        let Some((stream, mut entry)) = first_refused else {
            *planner = Some(trial);
            return Ok(());
        };
        domain::hint_at_room(planner.as_ref().ok_or(ChangeError::NoNetwork)?, stream, &mut entry, options);
        Err(ChangeError::Refused(entry.into()))
    }

    fn apply_each(
        self,
        Draft { planner, options, stored, intent, .. }: Draft,
    ) -> Result<(Vec<PlannedStream>, BTreeMap<String, String>), ChangeError> {
        let planner = planner.as_mut().ok_or(ChangeError::NoNetwork)?;
        self.remove.iter().try_for_each(|name| intent.may_remove(stored, name))?;
        let share = LEAST_TIME.max(options.time_limit / self.put.len().max(1) as u32);
        let removed = self.remove.iter().collect();
        self.remove.iter().for_each(|name| _ = planner.remove(name));
        let mut entries = Vec::new();
        let mut invalid = BTreeMap::new();
        let mut first_refused = None;
        for mut stream in self.put {
            match intent
                .may_put(stored, &mut stream, &removed)
                .and_then(|()| Ok(planner.admit(stream.clone(), &options.ending_within(share))?))
            {
                Ok(entry) => {
                    if entry.refusal().is_some() {
                        first_refused.get_or_insert((entries.len(), stream));
                    }
                    entries.push(entry);
                }
                Err(error) => drop(invalid.insert(stream.name, error.to_string())),
            }
        }
        // A CUC waits for this answer, so only one refusal gets a hint, and that only briefly.
        if let Some((place, stream)) = first_refused {
            domain::hint_at_room(planner, &stream, &mut entries[place], &options.ending_within(LEAST_TIME));
        }
        Ok((entries, invalid))
    }
}
