//! Takt's HTTP API.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Result, ensure};
use reqwest::Method;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use takt_model::{Nanos, Plan, RolloutState, Scenario, StreamAnswer};

use crate::eventually;

/// An entry of `/v1/flows` or `/v1/static-flows`.
#[derive(Debug, Deserialize)]
pub struct Flow {
    /// The topic as discovery names it, or a SOME/IP eventgroup. Empty for a static flow.
    #[serde(default)]
    pub topic: String,
    /// The sender's `IP:PORT`, if it is known.
    pub talker: Option<String>,
    /// The receiver's `IP:PORT`, if it is known.
    pub listener: Option<String>,
    /// The name of the stream that the CUC asks for; `None` if it asks for none.
    pub stream: Option<String>,
    /// The CNC's answer for that stream; `None` until there is one.
    pub answer: Option<StreamAnswer>,
    /// Why the flow has no admitted stream, in words.
    pub reason: Option<String>,
    /// How long the CUC took, if it has timed the flow.
    pub timing: Option<FlowTiming>,
}

/// Times that count from the announcement which completed a flow.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct FlowTiming {
    /// Until the stream's request was ready.
    pub identify_ns: Nanos,
    /// Until the CNC's answer; `None` before it.
    pub total_ns: Option<Nanos>,
}

impl Flow {
    /// `None` unless `talker` is an address with a port.
    pub fn talker_ip(&self) -> Option<IpAddr> {
        ip_of(self.talker.as_ref()?)
    }

    /// `None` unless `listener` is an address with a port.
    pub fn listener_ip(&self) -> Option<IpAddr> {
        ip_of(self.listener.as_ref()?)
    }

    /// Whether its stream is in force on the devices.
    pub fn is_configured(&self) -> bool {
        self.answer
            .iter()
            .flat_map(|answer| &answer.status)
            .any(|status| status.state == RolloutState::Configured)
    }
}

fn ip_of(address: &str) -> Option<IpAddr> {
    address.parse().as_ref().map(SocketAddr::ip).ok()
}

/// A blocking client of one daemon, over plain HTTP. A request may take two minutes.
#[derive(Clone)]
pub struct Client {
    http: reqwest::blocking::Client,
    address: String,
    token: Option<String>,
}

/// An HTTP response, read to its end.
#[derive(Debug)]
pub struct Reply {
    /// The status code, such as 200.
    pub status: u16,
    /// All of them; [`Self::header`] gives one as text.
    pub headers: reqwest::header::HeaderMap,
    /// The body.
    pub text: String,
}

impl Reply {
    /// Empty if there is none.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
    }

    /// Its text as a string, if it is no JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| self.text.clone().into())
    }
}

impl Client {
    /// For the daemon at `address`, a `HOST:PORT`. It sends no token, and does not connect yet.
    pub fn new(address: &str) -> Result<Self> {
        // This gives the process the TLS provider that any client needs.
        drop(takt_service::Credentials::default().client(&"http://localhost".parse()?)?);
        let http = reqwest::blocking::Client::builder().no_proxy().tls_certs_only([]);
        Ok(Self {
            http: http.timeout(std::time::Duration::from_secs(120)).build()?,
            address: address.to_owned(),
            token: None,
        })
    }

    /// A copy that sends `token` as its bearer token.
    pub fn with_token(&self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self.clone() }
    }

    /// The daemon's `HOST:PORT`.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// The daemon's URL, without a slash at its end.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// A `path` that does not start with a slash is within domain `default`.
    pub fn call(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: impl Into<Vec<u8>>,
    ) -> Result<Reply> {
        let prefix = if path.starts_with('/') { "" } else { "/v1/domains/default/" };
        let request = self
            .http
            .request(Method::from_bytes(method.as_bytes())?, format!("{}{prefix}{path}", self.url()));
        let request = self.token.iter().fold(request, |request, token| request.bearer_auth(token));
        let response = headers
            .iter()
            .fold(request, |request, &(name, value)| request.header(name, value))
            .body(body.into())
            .send()?;
        Ok(Reply {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text()?,
        })
    }

    /// As [`Self::call`], for a route whose errors must be problem documents.
    pub fn send(&self, method: &str, path: &str, body: Vec<u8>) -> Result<(u16, Value)> {
        let reply = self.call(method, path, &[], body)?;
        ensure!(
            reply.status < 400 || reply.header("content-type") == "application/problem+json",
            "no problem document: {reply:?}"
        );
        Ok((reply.status, reply.json()))
    }

    /// As [`Self::send`], with `POST` and `body` as JSON.
    pub fn post(&self, path: &str, body: &impl Serialize) -> Result<(u16, Value)> {
        self.send("POST", path, serde_json::to_vec(body)?)
    }

    /// As [`Self::send`], with `PUT` and `body` as JSON.
    pub fn put(&self, path: &str, body: &impl Serialize) -> Result<(u16, Value)> {
        self.send("PUT", path, serde_json::to_vec(body)?)
    }

    /// The decoded body. Any status but 200 is an error.
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let (status, body) = self.send("GET", path, Vec::new())?;
        ensure!(status == 200, "GET {path} gave {status}: {body}");
        Ok(serde_json::from_value(body)?)
    }

    /// The plan of domain `default`.
    pub fn plan(&self) -> Result<Plan> {
        self.get("plan")
    }

    /// The network and the streams of domain `default`.
    pub fn scenario(&self) -> Result<Scenario> {
        self.get("scenario")
    }

    /// The flows that the CUC has discovered.
    pub fn flows(&self) -> Result<Vec<Flow>> {
        self.get("/v1/flows")
    }

    /// Waits until every switch on the route of the topic's flow has confirmed its stream.
    pub fn protected_flow(&self, topic: &str) -> Result<Flow> {
        eventually(&format!("the stream of {topic}"), || {
            let flow = self.flows()?.into_iter().find(|flow| flow.topic == topic);
            ensure!(flow.as_ref().is_none_or(Flow::is_configured), "{flow:?}");
            Ok(flow)
        })
    }

    /// Waits until the plan of domain `default` no longer has `stream`.
    pub fn wait_until_gone(&self, stream: &str) -> Result<()> {
        eventually(&format!("{stream} to go"), || Ok(self.plan()?.stream(stream).is_none().then_some(())))
    }

    /// The value of a series in `/metrics`. `name` includes the labels, as they are printed.
    pub fn metric(&self, name: &str) -> Result<u64> {
        let text: String = self.get("/metrics")?;
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        Ok(value.ok_or_else(|| anyhow::anyhow!("no metric {name} in:\n{text}"))?.parse()?)
    }
}
