//! The datastore: what a CUC has asked for, and what has become of it.

use std::collections::BTreeMap;

use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use takt_service::Problem;
use takt_yang::uni::{self, Edit, MODULE, Operation, Path, Request};

use super::{Call, Found, JSON, LIBRARY_REVISION, ROOT, operations, plan, problem};
use crate::api::{apart, tagged};
use crate::domain::{ChangeError, Domain, Draft, Subject};
use crate::domains::Place;
use crate::snapshot::Snapshot;

const READING: [Method; 2] = [Method::GET, Method::HEAD];
const ALL_METHODS: [Method; 6] =
    [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];
const IEEE: &str = "urn:ieee:std:802.1Q:yang";
const IETF: &str = "urn:ietf:params:xml:ns:yang";

/// The query parameter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    All,
    Config,
    State,
}

pub(super) async fn serve(call: Call, path: Path) -> Result<Response, Problem> {
    if path.names().eq(["cnc-config", "domain", "cuc", "remove_streams"]) {
        return operations::remove_streams(call, &path).await;
    }
    if let Some(reply) = call.other_than(if path.is_writable() { &ALL_METHODS } else { &READING }) {
        return Ok(reply);
    }
    let operation = match call.head.method {
        Method::POST => Operation::Create,
        Method::PUT => Operation::Replace,
        Method::PATCH => Operation::Merge,
        Method::DELETE => Operation::Delete,
        _ => return read(call, path).await,
    };
    write(call, operation, path).await
}

async fn read(call: Call, path: Path) -> Result<Response, Problem> {
    let content = match call.head.uri.query().unwrap_or_default() {
        "" | "content=all" => Content::All,
        "content=config" => Content::Config,
        "content=nonconfig" => Content::State,
        _ => {
            return Err(Problem::new(
                StatusCode::BAD_REQUEST,
                "the one query parameter is content=all, config or nonconfig",
            ));
        }
    };
    let missing = || problem(&uni::Error::new("data-missing", &path, "it does not exist"));
    let Some(name) = path.key("domain") else {
        let mut root = if content == Content::Config { json!({}) } else { self_description() };
        if path.names().next().is_none_or(|top| top == "cnc-config") {
            root["cnc-config"] = holding(all_domains(&call, content).await?);
        }
        return call.reply(&path.select(&root).ok_or_else(missing)?);
    };
    let domain = match call.find(name).await? {
        Found::Here(domain) => domain,
        Found::Answered(response) => return Ok(response),
    };
    let (snapshot, only) = (domain.snapshot()?, path.key("stream").map(str::to_ascii_uppercase));
    let shown = snapshot.clone();
    let entry = apart(only.is_none(), move || {
        entry_of(&domain.name, &shown, only.as_deref(), content, Some(&domain))
    })
    .await?;
    let message = path.select(&json!({"cnc-config": holding(vec![entry])})).ok_or_else(missing)?;
    Ok(tagged(&Subject::Domain, &snapshot, call.reply(&message)?))
}

fn holding(domains: Vec<Value>) -> Value {
    if domains.is_empty() { json!({}) } else { json!({"domain": domains}) }
}

/// Those of other CNCs included.
pub(super) async fn all_domains(call: &Call, content: Content) -> Result<Vec<Value>, Problem> {
    let mut entries = Vec::new();
    for name in call.domains.services.store.domains().await.map_err(ChangeError::from)? {
        match (call.domains.find(&name).await?, &call.shell.peers) {
            (Place::Here(domain), _) => {
                let Ok(snapshot) = domain.snapshot() else { continue };
                entries.push(
                    apart(true, move || entry_of(&name, &snapshot, None, content, Some(&domain))).await?,
                );
            }
            (Place::Elsewhere(owner), Some(peers)) => {
                let (mut head, query) = (call.head.clone(), call.head.uri.query().unwrap_or_default());
                let url = format!("{ROOT}/data{}?{query}", Path::to_entry(&[&name]).to_url());
                (head.method, head.uri) = (
                    Method::GET,
                    url.parse().map_err(|error| ChangeError::Failed(anyhow::Error::new(error)))?,
                );
                head.headers.insert(header::ACCEPT, HeaderValue::from_static(JSON));
                let answer = peers.pass_on(&call.domains, (&name, &owner), &head, Default::default()).await?;
                let bytes = axum::body::to_bytes(answer.into_body(), takt_model::limits::FILE_BYTES)
                    .await
                    .unwrap_or_default();
                let entry = serde_json::from_slice::<Value>(&bytes)
                    .ok()
                    .and_then(|found| found.get(format!("{MODULE}:domain"))?.get(0).cloned());
                entries.push(entry.ok_or_else(|| {
                    ChangeError::Unavailable(format!("the owner of {name} does not show it"))
                })?);
            }
            _ => {}
        }
    }
    Ok(entries)
}

/// With the streams that came through RESTCONF, or the `only` one. State needs the `domain`.
pub(super) fn entry_of(
    name: &str,
    snapshot: &Snapshot,
    only: Option<&str>,
    content: Content,
    domain: Option<&Domain>,
) -> Value {
    let streams: Vec<_> = match only {
        Some(name) => snapshot.stream(name).into_iter().collect(),
        None => snapshot.streams.values().map(|row| &row.planned).collect(),
    };
    let mut by_owner = BTreeMap::<_, Vec<_>>::new();
    for planned in streams.into_iter().filter(|planned| Request::behind(&planned.stream).is_some()) {
        let mut entry = json!(planned.stream.ieee_request);
        if content == Content::State {
            let listeners = entry["listener"]
                .as_array()
                .into_iter()
                .flatten()
                .map(|listener| json!({"index": listener["index"]}));
            entry = json!({"stream-id": entry["stream-id"], "listener": Vec::from_iter(listeners)});
        }
        if let Some(domain) = domain.filter(|_| content != Content::Config) {
            let state = domain.rollout.stream(planned, snapshot).state;
            uni::report(&mut entry, &planned.stream, &planned.entry.outcome, state, &snapshot.network);
        }
        by_owner.entry(&planned.stream.owner).or_default().push(entry);
    }
    let mut entry = json!({"domain-id": name});
    if content != Content::State {
        entry["cnc-enabled"] = true.into();
    }
    if !by_owner.is_empty() {
        entry["cuc"] = by_owner
            .into_iter()
            .map(|(owner, streams)| json!({"cuc-id": owner, "stream": streams}))
            .collect();
    }
    entry
}

async fn write(call: Call, operation: Operation, path: Path) -> Result<Response, Problem> {
    let (intent, body) = (call.intent()?, call.body.clone());
    let edit = apart(true, move || Edit::read(operation, &path, &body)).await?.map_err(ChangeError::from)?;
    let (name, location) = (edit.domain().to_owned(), format!("{ROOT}/data{}", edit.target().to_url()));
    let domain = match call.find(&name).await {
        Ok(Found::Here(domain)) => domain,
        Ok(Found::Answered(response)) => return Ok(response),
        // A fault of the request itself says more than that its domain is missing.
        Err(missing) if missing.status() == StatusCode::NOT_FOUND && edit.target().names().count() <= 4 => {
            let mut root = json!({});
            let fault = edit.apply(&mut root).ok().and_then(|_| Request::all(&root).err());
            return Err(fault.as_ref().map_or(missing, problem));
        }
        Err(failure) => return Err(failure),
    };
    let apply = move |draft: Draft| {
        let mut root =
            json!({"cnc-config": holding(vec![entry_of(&name, draft.stored, None, Content::Config, None)])});
        let was_there = edit.apply(&mut root)?;
        plan::follow(draft, &Request::all(&root)?).map(|()| was_there)
    };
    let changed = domain.change(intent, apply).await?;
    let reply = match changed.result || operation == Operation::Merge {
        true => StatusCode::NO_CONTENT.into_response(),
        false => (StatusCode::CREATED, [(header::LOCATION, location)]).into_response(),
    };
    Ok(tagged(&Subject::Domain, &changed.snapshot, reply))
}

/// What RFC 8040 has every server say of itself, in its sections 9 and 10.
fn self_description() -> Value {
    let modules = [
        (IEEE, MODULE, "2024-01-31", "implement"),
        (IEEE, "ieee802-dot1q-tsn-types", "2022-10-29", "import"),
        (IETF, "ietf-inet-types", "2013-07-15", "import"),
        (IETF, "ietf-yang-types", "2013-07-15", "import"),
        (IETF, "ietf-restconf", "2017-01-26", "import"),
        (IETF, "ietf-restconf-monitoring", "2017-01-26", "implement"),
        (IETF, "ietf-yang-library", LIBRARY_REVISION, "implement"),
    ];
    let modules = modules.map(|(family, name, revision, conformance)| {
        json!({"name": name, "revision": revision, "namespace": format!("{family}:{name}"), "conformance-type": conformance})
    });
    json!({
        "ietf-yang-library:modules-state": {"module-set-id": "1", "module": modules},
        "ietf-restconf-monitoring:restconf-state": {
            "capabilities": {"capability": ["urn:ietf:params:restconf:capability:defaults:1.0?basic-mode=explicit"]},
        },
    })
}
