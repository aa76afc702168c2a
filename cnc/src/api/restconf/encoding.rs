//! JSON or XML: which of them a reply is in, errors included.

use axum::http::{HeaderMap, HeaderName, header};
use axum::response::{IntoResponse, Response};
use serde_json::Value;
use takt_service::Problem;
use takt_yang::uni::{self, Encoding};

pub(super) const JSON: &str = "application/yang-data+json";
pub(super) const XML: &str = "application/yang-data+xml";

pub(super) fn text(headers: &HeaderMap, name: HeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// What `Accept` likes best, or else what the request is in. `None` if it takes neither.
pub(super) fn encoding_for(headers: &HeaderMap) -> Option<Encoding> {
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

pub(super) fn media_type(encoding: Encoding) -> [(HeaderName, &'static str); 1] {
    [(header::CONTENT_TYPE, if encoding == Encoding::Xml { XML } else { JSON })]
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
    let member = |name| problem.member(name).and_then(Value::as_str);
    let encoding = encoding_for(request).unwrap_or(Encoding::Json);
    let errors = uni::write_error(
        member("error-tag").unwrap_or(tag),
        member("error-path").unwrap_or(""),
        problem.detail(),
        encoding,
    );
    (problem.status(), media_type(encoding), errors).into_response()
}
