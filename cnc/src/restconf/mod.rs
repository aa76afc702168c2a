//! The standard UNI: RESTCONF (RFC 8040) for `ieee802-dot1q-cnc-config`. `docs/restconf.md` describes it.

mod data;
mod operations;
mod plan;

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use serde_json::{Value, json};
use takt_service::Problem;
use takt_yang::uni::{self, Encoding, Path};
use utoipa_axum::router::OpenApiRouter;

use crate::domain::{ChangeError, Domain, Intent};
use crate::domains::{Domains, Place};
use crate::shell::Shell;

pub(crate) const ROOT: &str = "/restconf";
const JSON: &str = "application/yang-data+json";
const XML: &str = "application/yang-data+xml";
const LIBRARY_REVISION: &str = "2016-06-21";

pub(crate) fn routes(shell: &Arc<Shell>) -> OpenApiRouter {
    let handler = any(serve).with_state(shell.clone());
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

/// One request.
struct Call {
    shell: Arc<Shell>,
    domains: Arc<Domains>,
    head: Parts,
    body: Bytes,
    encoding: Encoding,
}

async fn serve(State(shell): State<Arc<Shell>>, head: Parts, body: Bytes) -> Result<Response, Problem> {
    let unacceptable = || Problem::new(StatusCode::NOT_ACCEPTABLE, format!("replies are {JSON} or {XML}"));
    let encoding = encoding_for(&head.headers).ok_or_else(unacceptable)?;
    let is_other_patch = text(&head.headers, header::CONTENT_TYPE).contains("patch");
    if is_other_patch {
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("a body is {JSON} or {XML}")));
    }
    let resource = head.uri.path()[ROOT.len()..].trim_matches('/').to_owned();
    let (kind, rest) = resource.split_once('/').unwrap_or((&resource, ""));
    let call = Call { domains: shell.domains()?, shell, head, body, encoding };
    let message = match (kind, rest) {
        ("data", _) => return data::serve(call, Path::parse(rest).map_err(|error| problem(&error))?).await,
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

fn text(headers: &HeaderMap, name: HeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// What `Accept` likes best, or else what the request is in. `None` if it takes neither.
fn encoding_for(headers: &HeaderMap) -> Option<Encoding> {
    let own =
        if text(headers, header::CONTENT_TYPE).contains("xml") { Encoding::Xml } else { Encoding::Json };
    let offer = |range: &str| {
        let (kind, parameters) = range.split_once(';').unwrap_or((range, ""));
        let weight =
            parameters.split_once("q=").map_or(Some(1.0), |(_, weight)| weight.trim().parse::<f32>().ok())?;
        let encoding = match kind.trim() {
            JSON | "application/json" => Encoding::Json,
            XML | "application/xml" => Encoding::Xml,
            "" | "*/*" | "application/*" => own,
            _ => return None,
        };
        (weight > 0.0).then_some((encoding, weight))
    };
    let accept = text(headers, header::ACCEPT).to_ascii_lowercase();
    accept.rsplit(',').filter_map(offer).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(encoding, _)| encoding)
}

fn media_type(encoding: Encoding) -> [(HeaderName, &'static str); 1] {
    [(header::CONTENT_TYPE, if encoding == Encoding::Xml { XML } else { JSON })]
}

/// A domain of this CNC's, or what its owner has answered.
enum Found {
    Here(Arc<Domain>),
    Answered(Response),
}

impl Call {
    fn reply(&self, message: &Value) -> Result<Response, Problem> {
        let several = || {
            Problem::new(
                StatusCode::BAD_REQUEST,
                "XML cannot hold several entries of a list; ask for their parent",
            )
        };
        Ok((media_type(self.encoding), uni::write(message, self.encoding).ok_or_else(several)?)
            .into_response())
    }

    /// The reply to `OPTIONS`, or to a method that is not `allowed`.
    fn other_than(&self, allowed: &[Method]) -> Option<Response> {
        let list = allowed.iter().map(Method::as_str).chain(["OPTIONS"]).collect::<Vec<_>>().join(", ");
        let patches = allowed.contains(&Method::PATCH).then(|| [("accept-patch", format!("{JSON}, {XML}"))]);
        let refusal = (self.head.method != Method::OPTIONS)
            .then(|| Problem::new(StatusCode::METHOD_NOT_ALLOWED, format!("this resource takes {list}")));
        (!allowed.contains(&self.head.method))
            .then(|| ([(header::ALLOW, list)], patches, refusal.map_or(Ok(()), Err)).into_response())
    }

    fn intent(&self) -> Result<Intent, Problem> {
        match self.head.uri.query().filter(|query| !query.is_empty()) {
            Some(_) => Err(Problem::new(StatusCode::BAD_REQUEST, "a change takes no query parameter")),
            None => crate::api::intent_of(&self.head, self.head.uri.path()),
        }
    }

    async fn find(&self, name: &str) -> Result<Found, Problem> {
        match (self.domains.find(name).await?, &self.shell.peers) {
            (Place::Here(domain), _) if domain.snapshot().is_ok() => Ok(Found::Here(domain)),
            (Place::Elsewhere(owner), Some(peers)) => Ok(Found::Answered(
                peers.pass_on(&self.domains, (name, &owner), &self.head, self.body.clone()).await?,
            )),
            _ => Err(problem(&uni::Error::new(
                "data-missing",
                &Path::to_entry(&[name]),
                ChangeError::NoNetwork.to_string(),
            ))),
        }
    }
}

/// With the statuses of RFC 8040, section 7.
pub(crate) fn problem(error: &uni::Error) -> Problem {
    let status = match error.tag {
        "data-missing" => StatusCode::NOT_FOUND,
        "operation-not-supported" => StatusCode::METHOD_NOT_ALLOWED,
        "data-exists" | "in-use" | "resource-denied" => StatusCode::CONFLICT,
        _ => StatusCode::BAD_REQUEST,
    };
    Problem::new(status, &error.message).with(&json!({"error-tag": error.tag, "error-path": error.path}))
}

pub(crate) fn render_error(problem: &Problem, request: &HeaderMap) -> Response {
    let tag = match problem.status().as_u16() {
        400 | 404 | 406 | 415 => "invalid-value",
        401 | 403 => "access-denied",
        405 => "operation-not-supported",
        409 | 429 => "resource-denied",
        413 => "too-big",
        _ => "operation-failed",
    };
    let (member, encoding) = (
        |name| problem.member(name).and_then(Value::as_str),
        encoding_for(request).unwrap_or(Encoding::Json),
    );
    let errors = uni::write_error(
        member("error-tag").unwrap_or(tag),
        member("error-path").unwrap_or(""),
        problem.detail(),
        encoding,
    );
    (problem.status(), media_type(encoding), errors).into_response()
}
