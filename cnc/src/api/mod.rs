//! The REST UNI. `docs/service.md` describes it.

mod batch;
mod domains;
mod leases;
mod repack;
mod streams;

use std::sync::Arc;

use axum::body::Bytes;
use serde::de::DeserializeOwned;
use takt_model::Syntax;
use takt_service::{Api, Problem};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub(crate) use leases::Leases;

use crate::domain::ChangeError;
use crate::shell::Domains;

type Shared = axum::extract::State<Arc<Domains>>;

pub(crate) fn routes(shared: Arc<Domains>) -> Api {
    OpenApiRouter::new()
        .routes(routes!(domains::list))
        .routes(routes!(domains::get_network, domains::put_network))
        .routes(routes!(domains::get_scenario, domains::put_scenario))
        .routes(routes!(domains::get_plan))
        .routes(routes!(repack::repack))
        .routes(routes!(domains::get_devices))
        .routes(routes!(domains::get_tables))
        .routes(routes!(domains::get_topology))
        .routes(routes!(streams::get_stream, streams::put_stream, streams::delete_stream))
        .routes(routes!(streams::get_status))
        .routes(routes!(batch::change_streams))
        .routes(routes!(leases::put_lease))
        .with_state(shared)
}

/// JSON or TOML, whatever the content type says: `curl -d` calls everything a form.
async fn parse<T: DeserializeOwned + Send + 'static>(body: Bytes) -> Result<T, Problem> {
    const SMALL: usize = 64 << 10;
    if body.len() <= SMALL {
        return Ok(takt_model::parse(&body, Syntax::Either)?);
    }
    let parsed = tokio::task::spawn_blocking(move || takt_model::parse(&body, Syntax::Either)).await;
    Ok(parsed.map_err(|error| ChangeError::Failed(error.into()))??)
}
