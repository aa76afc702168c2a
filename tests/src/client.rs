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
    #[serde(default)]
    pub topic: String,
    pub talker: Option<String>,
    pub listener: Option<String>,
    pub stream: Option<String>,
    pub answer: Option<StreamAnswer>,
    pub reason: Option<String>,
    pub timing: Option<FlowTiming>,
}

#[derive(Debug, Clone, Copy, Deserialize)]
pub struct FlowTiming {
    pub identify_ns: Nanos,
    pub total_ns: Option<Nanos>,
}

impl Flow {
    pub fn talker_ip(&self) -> Option<IpAddr> {
        ip_of(self.talker.as_ref()?)
    }

    pub fn listener_ip(&self) -> Option<IpAddr> {
        ip_of(self.listener.as_ref()?)
    }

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

#[derive(Clone)]
pub struct Client {
    http: reqwest::blocking::Client,
    address: String,
    token: Option<String>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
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

    pub fn with_token(&self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self.clone() }
    }

    pub fn address(&self) -> &str {
        &self.address
    }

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

    pub fn post(&self, path: &str, body: &impl Serialize) -> Result<(u16, Value)> {
        self.send("POST", path, serde_json::to_vec(body)?)
    }

    pub fn put(&self, path: &str, body: &impl Serialize) -> Result<(u16, Value)> {
        self.send("PUT", path, serde_json::to_vec(body)?)
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let (status, body) = self.send("GET", path, Vec::new())?;
        ensure!(status == 200, "GET {path} gave {status}: {body}");
        Ok(serde_json::from_value(body)?)
    }

    pub fn plan(&self) -> Result<Plan> {
        self.get("plan")
    }

    pub fn scenario(&self) -> Result<Scenario> {
        self.get("scenario")
    }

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

    pub fn wait_until_gone(&self, stream: &str) -> Result<()> {
        eventually(&format!("{stream} to go"), || Ok(self.plan()?.stream(stream).is_none().then_some(())))
    }

    pub fn metric(&self, name: &str) -> Result<u64> {
        let text: String = self.get("/metrics")?;
        let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        Ok(value.ok_or_else(|| anyhow::anyhow!("no metric {name} in:\n{text}"))?.parse()?)
    }
}
