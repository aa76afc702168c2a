//! The module's RPCs, and its one action.

use axum::http::{Method, StatusCode};
use axum::response::Response;
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use takt_service::Problem;
use takt_yang::uni::{self, MODULE, Path, Request};

use super::call::{Call, Found, ROOT};
use super::plan;
use super::view::{Content, all_domains};
use crate::api::problem::uni_problem;
use crate::domain::{ChangeError, Draft};
use crate::snapshot::Snapshot;

const NAMES: [&str; 5] = [
    "compute_streams",
    "compute_planned_and_modified_streams",
    "compute_all_streams",
    "request_domain_id",
    "request_free_stream_id",
];

pub(super) fn listed() -> Value {
    Value::from_iter(NAMES.map(|name| (format!("{MODULE}:{name}"), json!([null]))))
}

fn entries<'a>(parent: &'a Value, list: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    parent[list].as_array().into_iter().flatten()
}

fn invalid(cause: &str) -> Problem {
    Problem::new(StatusCode::BAD_REQUEST, cause)
}

impl Call {
    fn input(&self, operation: &str) -> Result<Value, Problem> {
        uni::read_input(operation, &self.body).unwrap_or(Ok(Value::Null)).map_err(|error| uni_problem(&error))
    }

    fn output(&self, result: &str) -> Result<Response, Problem> {
        self.reply(&json!({format!("{MODULE}:output"): {"result": result}}))
    }
}

pub(super) async fn serve(call: Call, qualified: &str) -> Result<Response, Problem> {
    let qualified = percent_decode_str(qualified).decode_utf8_lossy();
    let name = NAMES.into_iter().find(|name| qualified == format!("{MODULE}:{name}"));
    let name = name.ok_or_else(|| {
        Problem::new(StatusCode::NOT_FOUND, format!("no such operation; {ROOT}/operations lists them"))
    })?;
    if let Some(reply) = call.other_than(&[Method::POST]) {
        return Ok(reply);
    }
    let input = call.input(name)?;
    let intent = call.intent()?;
    let domain = match (name, input["domain"].as_array().map(Vec::as_slice)) {
        ("request_domain_id", _) => return domain_of(&call, &input["cuc-id"]).await,
        ("request_free_stream_id", _) => input["domain-id"].as_str(),
        (_, Some([domain])) => domain["domain-id"].as_str(),
        _ => None,
    };
    let domain =
        match call.find(domain.ok_or_else(|| invalid("the input must name exactly one domain"))?).await? {
            Found::Here(domain) => domain,
            Found::Answered(response) => return Ok(response),
        };
    if name == "request_free_stream_id" {
        let free = free_stream_id(&*domain.snapshot()?, input["cuc-id"].as_str().unwrap_or_default());
        return call.output(&free.ok_or_else(|| Problem::new(StatusCode::CONFLICT, "no stream ID is free"))?);
    }
    let snapshot = domain.snapshot()?;
    for cuc in entries(&input["domain"][0], "cuc") {
        named_streams(&snapshot, &domain.name, cuc["cuc-id"].as_str().unwrap_or_default(), cuc)?;
    }
    domain.change(intent, |draft| plan::change(draft, &[], Vec::new())).await?;
    call.output("computed; each stream's status has its outcome")
}

pub(super) async fn remove_streams(call: Call, path: &Path) -> Result<Response, Problem> {
    if let Some(reply) = call.other_than(&[Method::POST]) {
        return Ok(reply);
    }
    let input = call.input("remove_streams")?;
    let intent = call.intent()?;
    let [name, cuc] = ["domain", "cuc"].map(|list| path.key(list).unwrap_or_default().to_owned());
    let domain = match call.find(&name).await? {
        Found::Here(domain) => domain,
        Found::Answered(response) => return Ok(response),
    };
    let remove = move |draft: Draft| {
        let names = named_streams(draft.stored, &name, &cuc, &input)?;
        plan::change(draft, &names, Vec::new())
    };
    domain.change(intent, remove).await?;
    call.output("removed")
}

/// Those of the `stream-list` in `parent`, which must all be the CUC's.
fn named_streams(
    snapshot: &Snapshot,
    domain: &str,
    cuc: &str,
    parent: &Value,
) -> Result<Vec<String>, ChangeError> {
    let name = |entry: &Value| {
        let id = entry["stream-id"].as_str().unwrap_or_default();
        let found = snapshot.stream(&id.to_ascii_uppercase()).map(|planned| &planned.stream);
        let own =
            found.filter(|stream| stream.owner.as_deref() == Some(cuc) && Request::behind(stream).is_some());
        let missing =
            || uni::Error::new("data-missing", &Path::to_entry(&[domain, cuc, id]), "it does not exist");
        Ok(own.ok_or_else(missing)?.name.clone())
    };
    entries(parent, "stream-list").map(name).collect()
}

/// The domain in which the CUC has streams, or else the only one, or else `default`.
async fn domain_of(call: &Call, cuc: &Value) -> Result<Response, Problem> {
    let domains = all_domains(call, Content::Config).await?;
    let found = domains.iter().find(|domain| entries(domain, "cuc").any(|entry| entry["cuc-id"] == *cuc));
    let found = found
        .or_else(|| domains.iter().find(|domain| domains.len() == 1 || domain["domain-id"] == "default"));
    call.output(
        found
            .and_then(|domain| domain["domain-id"].as_str())
            .ok_or_else(|| invalid("the CUC has streams in no domain"))?,
    )
}

/// Each CUC gets a locally administered address of its own, so two that ask at once get different IDs.
fn free_stream_id(snapshot: &Snapshot, cuc: &str) -> Option<String> {
    let address: String = Sha256::digest(cuc)[..5].iter().map(|byte| format!("-{byte:02X}")).collect();
    let ids =
        (1..=u16::MAX).map(u16::to_be_bytes).map(|[high, low]| format!("02{address}:{high:02X}-{low:02X}"));
    ids.into_iter().find(|id| snapshot.stream(id).is_none())
}
