//! The routes about one stream.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use takt_model::{InputError, RolloutTiming, Stream, StreamAnswer};
use takt_service::Problem;

use super::{Shared, parse};
use crate::domain::{self, ChangeError, Domain};
use crate::snapshot::Snapshot;

type Names = Path<(String, String)>;

/// What was asked for the stream.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/streams/{name}", params(("domain" = String, Path), ("name" = String, Path)),
    responses(
        (status = 200, description = "The stream", body = Stream),
        (status = 404, description = "No such stream", body = Problem),
    ),
)]
pub(super) async fn get_stream(
    State(domains): Shared,
    Path((domain, name)): Names,
) -> Result<Json<Stream>, Problem> {
    let snapshot = domains.get(&domain)?.snapshot()?;
    let found = snapshot.stream(&name).ok_or(ChangeError::NoStream(name.clone()))?;
    Ok(Json(found.stream.clone()))
}

/// Adds or replaces a stream, and moves no other. It answers once the change is in force, or held up.
#[utoipa::path(
    put, path = "/v1/domains/{domain}/streams/{name}", params(("domain" = String, Path), ("name" = String, Path)),
    request_body = Stream,
    responses(
        (status = 200, description = "Admitted in place of the stream of that name", body = StreamAnswer),
        (status = 201, description = "Admitted", body = StreamAnswer),
        (status = 400, description = "The stream is not sound", body = Problem),
        (status = 404, description = "There is no network yet", body = Problem),
        (status = 409, description = "It does not fit; with `name`, `admitted` and `reason`", body = Problem),
    ),
)]
pub(super) async fn put_stream(
    State(domains): Shared,
    Path((domain, name)): Names,
    body: Bytes,
) -> Result<(StatusCode, Json<StreamAnswer>), Problem> {
    let mut stream: Stream = parse(body).await?;
    if !stream.name.is_empty() && stream.name != name {
        return Err(InputError::new("name", format!("it differs from {name:?} in the URL")).into());
    }
    stream.name.clone_from(&name);
    let domain = domains.get(&domain)?;
    let changed = domain.clone().change(|planner, options| domain::admit(planner, stream, options)).await?;
    let answer = answer(&domain, &changed.snapshot, name, changed.timing)?;
    Ok((if changed.result { StatusCode::CREATED } else { StatusCode::OK }, Json(answer)))
}

/// Removes a stream, and moves no other.
#[utoipa::path(
    delete, path = "/v1/domains/{domain}/streams/{name}", params(("domain" = String, Path), ("name" = String, Path)),
    responses(
        (status = 204, description = "Removed"),
        (status = 404, description = "No such stream", body = Problem),
    ),
)]
pub(super) async fn delete_stream(
    State(domains): Shared,
    Path((domain, name)): Names,
) -> Result<StatusCode, Problem> {
    domains.get(&domain)?.change(|planner, _| domain::remove(planner, name)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The stream's entry in the plan, and whether the bridges on its route run it.
#[utoipa::path(
    get, path = "/v1/domains/{domain}/streams/{name}/status", params(("domain" = String, Path), ("name" = String, Path)),
    responses(
        (status = 200, description = "The entry and its status", body = StreamAnswer),
        (status = 404, description = "No such stream", body = Problem),
    ),
)]
pub(super) async fn get_status(
    State(domains): Shared,
    Path((domain, name)): Names,
) -> Result<Json<StreamAnswer>, Problem> {
    let domain = domains.get(&domain)?;
    Ok(Json(answer(&domain, &*domain.snapshot()?, name, None)?))
}

pub(super) fn answer(
    domain: &Domain,
    snapshot: &Snapshot,
    name: String,
    timing: Option<RolloutTiming>,
) -> Result<StreamAnswer, ChangeError> {
    let planned = snapshot.stream(&name).ok_or(ChangeError::NoStream(name))?;
    let mut status = domain.rollout.stream(planned, snapshot);
    status.timing = timing;
    Ok(StreamAnswer::new(planned.entry.clone(), Some(status)))
}
