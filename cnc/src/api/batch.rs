//! The route that changes several streams at once.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};
use takt_model::{InputError, PlannedStream, Stream, StreamAnswer};
use takt_planner::{Options, Planner};
use takt_service::Problem;
use utoipa::ToSchema;

use super::streams::answer;
use super::{Shared, parse};
use crate::domain::ChangeError;

const MOST_CHANGES: usize = 256;
/// The streams share the time limit, but each gets enough for the search.
const LEAST_TIME: Duration = Duration::from_millis(100);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Batch {
    /// Names of streams to remove first. One that is not there is ignored.
    #[serde(default)]
    remove: Vec<String>,
    /// Streams to add or replace, in this order.
    #[serde(default)]
    put: Vec<Stream>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct BatchOutcome {
    /// The sound streams of `put`, admitted or refused.
    streams: Vec<StreamAnswer>,
    /// What is wrong with each of the others, by its name.
    invalid: BTreeMap<String, String>,
}

/// Removes and adds streams with one commit and one rollout. Each stream is judged by itself, and no other moves.
#[utoipa::path(
    patch, path = "/v1/domains/{domain}/streams", params(("domain" = String, Path)), request_body = Batch,
    responses(
        (status = 200, description = "What became of each stream", body = BatchOutcome),
        (status = 400, description = "The request is not sound, and nothing has changed", body = Problem),
        (status = 404, description = "There is no network yet", body = Problem),
    ),
)]
pub(super) async fn change_streams(
    State(domains): Shared,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Json<BatchOutcome>, Problem> {
    let batch: Batch = parse(body).await?;
    batch.check()?;
    let domain = domains.get(&name)?;
    let changed = domain.clone().change(|planner, options| batch.apply(planner, options)).await?;
    let (entries, invalid) = changed.result;
    let answer = |entry: PlannedStream| match entry.schedule() {
        None => Ok(StreamAnswer::new(entry, None)),
        Some(_) => answer(&domain, &changed.snapshot, entry.name, changed.timing),
    };
    Ok(Json(BatchOutcome { streams: entries.into_iter().map(answer).collect::<Result<_, _>>()?, invalid }))
}

impl Batch {
    fn check(&self) -> Result<(), InputError> {
        if self.remove.len() + self.put.len() > MOST_CHANGES {
            return Err(InputError::new(
                "put",
                format!("with `remove`, more than the limit of {MOST_CHANGES} changes"),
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

    fn apply(
        self,
        planner: &mut Option<Planner>,
        options: &Options,
    ) -> Result<(Vec<PlannedStream>, BTreeMap<String, String>), ChangeError> {
        let (planner, mut options) = (planner.as_mut().ok_or(ChangeError::NoNetwork)?, options.clone());
        let share = options.time_limit / self.put.len().max(1) as u32;
        options.time_limit = share.max(LEAST_TIME.min(options.time_limit));
        self.remove.iter().for_each(|name| _ = planner.remove(name));
        let (mut entries, mut invalid) = (Vec::new(), BTreeMap::new());
        for stream in self.put {
            let name = stream.name.clone();
            match planner.admit(stream, &options) {
                Ok(entry) => entries.push(entry),
                Err(error) => drop(invalid.insert(name, error.to_string())),
            }
        }
        Ok((entries, invalid))
    }
}
