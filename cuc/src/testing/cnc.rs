//! A CNC's side of the UNI, without a planner: it has room for a number of streams.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, patch, put};
use axum::{Json, Router};
use serde_json::{Value, json};
use takt_model::{Network, Scenario, Stream, StreamAnswer};
use takt_service::Problem;

use crate::uni::{Reply, Request};

pub(crate) struct MockCnc {
    pub(crate) network: Option<Network>,
    pub(crate) streams: BTreeMap<String, Stream>,
    pub(crate) room: usize,
    /// Whether a stream, or a new version of one, can be admitted at all.
    pub(crate) fits: fn(&Stream) -> bool,
    pub(crate) switches_answer: bool,
    /// This many PUTs are still to get a 503.
    pub(crate) busy_for: usize,
    /// Whether every PUT gets a 400.
    pub(crate) finds_fault: bool,
}

type Shared = State<Arc<Mutex<MockCnc>>>;

impl MockCnc {
    pub(crate) fn new() -> Self {
        let network = Some(super::ring());
        Self {
            network,
            streams: BTreeMap::new(),
            room: usize::MAX,
            fits: |_| true,
            switches_answer: true,
            busy_for: 0,
            finds_fault: false,
        }
    }

    pub(crate) fn scenario(&self) -> Option<Scenario> {
        Some(Scenario::new(self.network.clone()?, self.streams.values().cloned().collect()))
    }

    pub(crate) fn names(&self) -> Vec<&str> {
        self.streams.keys().map(String::as_str).collect()
    }

    pub(crate) fn handle(&mut self, request: &Request) -> Reply {
        match request {
            Request::Put { .. } if self.busy_for > 0 => {
                self.busy_for -= 1;
                Reply::Failed("busy".to_owned())
            }
            Request::Put { .. } if self.finds_fault => Reply::Invalid("vid: reserved".to_owned()),
            Request::Put { stream, .. } if !(self.fits)(stream) => {
                Reply::Answer(serde_json::from_value(refusal(&stream.name)).unwrap())
            }
            Request::Put { stream, .. } => {
                if self.streams.len() < self.room || self.streams.contains_key(&stream.name) {
                    self.streams.insert(stream.name.clone(), (**stream).clone());
                }
                Reply::Answer(self.answer(&stream.name))
            }
            Request::Refresh(name) if self.streams.contains_key(name) => Reply::Answer(self.answer(name)),
            Request::Refresh(name) | Request::Withdraw(name) => {
                self.streams.remove(name);
                Reply::Absent
            }
        }
    }

    fn answer(&self, name: &str) -> Box<StreamAnswer> {
        let state = if self.switches_answer { "configured" } else { "pending" };
        let answer = if self.streams.contains_key(name) {
            json!({
                "name": name, "admitted": true, "offset_ns": 0, "priority": 7, "vid": 2,
                "dest_mac": "03:00:00:00:00:01", "hops": [], "listeners": [],
                "status": {"state": state, "devices": [], "talker_gated": false},
            })
        } else {
            refusal(name)
        };
        serde_json::from_value(answer).unwrap()
    }

    pub(crate) fn router(cnc: Arc<Mutex<Self>>) -> Router {
        let scenario =
            async |cnc: Shared| cnc.lock().unwrap().scenario().map(Json).ok_or(StatusCode::NOT_FOUND);
        let admit = async |cnc: Shared, Path(name): Path<String>, Json(stream): Json<Box<Stream>>| {
            assert_eq!(name, stream.name);
            respond(&cnc, &Request::Put { stream, replaces: false })
        };
        let withdraw = async |cnc: Shared, Path(name)| respond(&cnc, &Request::Withdraw(name));
        let status = async |cnc: Shared, Path(name)| respond(&cnc, &Request::Refresh(name));
        let batch = async |cnc: Shared, Json(batch): Json<Value>| {
            let (mut cnc, mut streams, mut invalid) = (cnc.lock().unwrap(), Vec::new(), BTreeMap::new());
            for name in batch["remove"].as_array().unwrap() {
                cnc.streams.remove(name.as_str().unwrap());
            }
            for stream in serde_json::from_value::<Vec<Box<Stream>>>(batch["put"].clone()).unwrap() {
                match (stream.name.clone(), cnc.handle(&Request::Put { stream, replaces: false })) {
                    (_, Reply::Answer(answer)) => streams.push(answer),
                    (name, Reply::Invalid(cause)) => drop(invalid.insert(name, cause)),
                    _ => return Err(StatusCode::SERVICE_UNAVAILABLE),
                }
            }
            Ok(Json(json!({"streams": streams, "invalid": invalid})))
        };
        Router::new()
            .route("/v1/domains/default/streams", patch(batch))
            .route("/v1/domains/default/scenario", get(scenario))
            .route("/v1/domains/default/streams/{name}", put(admit).delete(withdraw))
            .route("/v1/domains/default/streams/{name}/status", get(status))
            .with_state(cnc)
    }
}

fn refusal(name: &str) -> Value {
    json!({"name": name, "admitted": false, "reason": {"code": 1, "message": "no room"}})
}

fn respond(cnc: &Shared, request: &Request) -> Response {
    match cnc.lock().unwrap().handle(request) {
        Reply::Answer(answer) if answer.status.is_some() => Json(answer).into_response(),
        Reply::Answer(answer) => Problem::new(StatusCode::CONFLICT, "refused").with(&answer).into_response(),
        Reply::Absent => StatusCode::NO_CONTENT.into_response(),
        Reply::Invalid(cause) => Problem::new(StatusCode::BAD_REQUEST, cause).into_response(),
        Reply::Failed(cause) | Reply::OverLimit(cause) => {
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, cause).into_response()
        }
    }
}
