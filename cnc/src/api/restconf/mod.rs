//! The standard UNI: RESTCONF (RFC 8040) for `ieee802-dot1q-cnc-config`. `docs/restconf.md` describes it.
//!
//! A `call` goes to the `data` or to the `operations`. Both read a domain through its `view`, and change it
//! through `plan`.

mod call;
mod data;
mod encoding;
mod operations;
mod plan;
mod view;

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use serde_json::json;
use takt_service::Problem;
use takt_yang::uni::Path;
use utoipa_axum::router::OpenApiRouter;

use self::call::Call;
pub(super) use self::call::ROOT;
pub(super) use self::encoding::render_error;
use self::encoding::{JSON, XML, encoding_for, text};
use self::view::LIBRARY_REVISION;
use super::backend::Backend;
use super::problem::uni_problem;

pub(super) fn routes(backend: &Arc<Backend>) -> OpenApiRouter {
    let handler = any(serve).with_state(backend.clone());
    let routes = OpenApiRouter::new().routes(utoipa_axum::routes!(find_restconf));
    ["", "/", "/{*resource}"]
        .into_iter()
        .fold(routes, |routes, rest| routes.route(&format!("{ROOT}{rest}"), handler.clone()))
}

/// Where RESTCONF is (RFC 6415). Its own routes follow RFC 8040, and are not described here.
#[utoipa::path(
    get, path = "/.well-known/host-meta", security(()),
    responses((status = 200, description = "The link to /restconf", body = String, content_type = "application/xrd+xml")),
)]
async fn find_restconf() -> impl IntoResponse {
    let link = format!(
        "<XRD xmlns='http://docs.oasis-open.org/ns/xri/xrd-1.0'><Link rel='restconf' href='{ROOT}'/></XRD>\n"
    );
    ([(header::CONTENT_TYPE, "application/xrd+xml")], link)
}

async fn serve(State(backend): State<Arc<Backend>>, head: Parts, body: Bytes) -> Result<Response, Problem> {
    let unacceptable = || Problem::new(StatusCode::NOT_ACCEPTABLE, format!("replies are {JSON} or {XML}"));
    let encoding = encoding_for(&head.headers).ok_or_else(unacceptable)?;
    let is_other_patch = text(&head.headers, header::CONTENT_TYPE).contains("patch");
    if is_other_patch {
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("a body is {JSON} or {XML}")));
    }
    let resource = head.uri.path()[ROOT.len()..].trim_matches('/').to_owned();
    let (kind, rest) = resource.split_once('/').unwrap_or((&resource, ""));
    let call = Call { domains: backend.sessions.domains()?, backend, head, body, encoding };
    let message = match (kind, rest) {
        ("data", _) => {
            return data::serve(call, Path::parse(rest).map_err(|error| uni_problem(&error))?).await;
        }
        ("operations", "") => json!({"ietf-restconf:operations": operations::listed()}),
        ("operations", name) => return operations::serve(call, name).await,
        ("yang-library-version", "") => json!({"ietf-restconf:yang-library-version": LIBRARY_REVISION}),
        ("", _) => {
            json!({"ietf-restconf:restconf": {"data": {}, "operations": {}, "yang-library-version": LIBRARY_REVISION}})
        }
        _ => return Err(Problem::new(StatusCode::NOT_FOUND, "there is no such resource")),
    };
    call.other_than(&[Method::GET, Method::HEAD]).map_or_else(|| call.reply(&message), Ok)
}
