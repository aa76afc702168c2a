use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use takt_model::InputError;
use utoipa::ToSchema;

pub(crate) const MEDIA_TYPE: &str = "application/problem+json";

/// An error reply, after RFC 9457.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Problem {
    title: String,
    status: u16,
    detail: String,
    /// The field at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    place: Option<String>,
    #[serde(flatten)]
    #[schema(ignore)]
    extensions: Box<serde_json::Map<String, serde_json::Value>>,
}

impl Problem {
    /// `detail` tells the client what went wrong. The title is the standard phrase of `status`.
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self {
            title: status.canonical_reason().unwrap_or("Error").to_owned(),
            status: status.as_u16(),
            detail: detail.into(),
            place: None,
            extensions: Box::default(),
        }
    }

    /// The status of the reply, which its body repeats.
    pub fn status(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    /// What went wrong, in words for the client.
    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// One that [`Self::with`] has added.
    pub fn member(&self, name: &str) -> Option<&serde_json::Value> {
        self.extensions.get(name)
    }

    /// Adds the fields of `members` beside the standard ones.
    #[must_use]
    pub fn with(mut self, members: &impl Serialize) -> Self {
        if let Ok(serde_json::Value::Object(members)) = serde_json::to_value(members) {
            self.extensions.extend(members);
        }
        self
    }
}

impl From<InputError> for Problem {
    fn from(error: InputError) -> Self {
        let problem = Self::new(StatusCode::BAD_REQUEST, error.to_string());
        Self { place: Some(error.place), ..problem }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response =
            (self.status(), [(header::CONTENT_TYPE, MEDIA_TYPE)], axum::Json(&self)).into_response();
        let advice = match self.status() {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some((header::RETRY_AFTER, "1"))
            }
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response.extensions_mut().insert(self);
        response
    }
}
