//! The REST UNI. `docs/api.md` describes it.

mod batch;
mod counters;
mod devices;
mod domains;
mod events;
mod leases;
mod paging;
mod repack;
mod revisions;
mod schedules;
mod streams;
mod terms;

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{RawPathParams, Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use serde::de::DeserializeOwned;
use takt_model::Syntax;
use takt_service::Problem;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub(crate) use leases::Leases;
pub(crate) use terms::{intent_of, tagged};

use crate::domain::ChangeError;
use crate::domains::{Domains, Place};
use crate::shell::Shell;

type Shared = axum::Extension<Arc<Domains>>;

pub(crate) fn routes(shell: &Arc<Shell>) -> OpenApiRouter {
    OpenApiRouter::new()
        .routes(routes!(domains::list))
        .routes(routes!(domains::get_domain, domains::delete_domain))
        .routes(routes!(domains::get_network, domains::put_network))
        .routes(routes!(domains::get_scenario, domains::put_scenario))
        .routes(routes!(domains::get_plan))
        .routes(routes!(repack::repack))
        .routes(routes!(devices::get_devices))
        .routes(routes!(devices::get_rollout))
        .routes(routes!(devices::get_tables))
        .routes(routes!(devices::get_topology))
        .routes(routes!(streams::list_streams, batch::change_streams))
        .routes(routes!(streams::get_stream, streams::put_stream, streams::delete_stream))
        .routes(routes!(streams::get_status))
        .routes(routes!(counters::get_counters))
        .routes(routes!(batch::apply_batch))
        .routes(routes!(revisions::list_revisions))
        .routes(routes!(revisions::get_revision))
        .routes(routes!(revisions::compare))
        .routes(routes!(revisions::roll_back))
        .routes(routes!(events::follow_events))
        .routes(routes!(schedules::follow_schedules))
        .routes(routes!(leases::put_lease))
        .route_layer(from_fn_with_state(shell.clone(), to_owner))
}

/// Behind this, a domain is ready here or is nowhere.
async fn to_owner(
    State(shell): State<Arc<Shell>>,
    parameters: RawPathParams,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let domains = shell.domains()?;
    if let Some((_, name)) = parameters.iter().find(|&(key, _)| key == "domain")
        && let (Place::Elsewhere(owner), Some(peers)) = (domains.find(name).await?, &shell.peers)
    {
        let (head, body) = request.into_parts();
        let body = axum::body::to_bytes(body, usize::MAX)
            .await
            .map_err(|error| ChangeError::Failed(error.into()))?;
        return Ok(peers.pass_on(&domains, (name, &owner), &head, body).await?);
    }
    request.extensions_mut().insert(domains);
    Ok(next.run(request).await)
}

/// Large work must not hold up the threads that serve all other requests.
pub(crate) async fn apart<T: Send + 'static>(
    is_large: bool,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, ChangeError> {
    if is_large {
        Ok(tokio::task::spawn_blocking(work).await.map_err(anyhow::Error::from)?)
    } else {
        Ok(work())
    }
}

/// JSON or TOML, whatever the content type says: `curl -d` calls everything a form.
async fn parse<T: DeserializeOwned + Send + 'static>(body: Bytes) -> Result<T, Problem> {
    Ok(apart(body.len() > 64 << 10, move || takt_model::parse(&body, Syntax::Either)).await??)
}
