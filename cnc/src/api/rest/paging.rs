//! Lists in pages. A page starts after a key, so a change meanwhile neither repeats nor hides an item.

use axum::Json;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use takt_model::InputError;
use utoipa::IntoParams;

const LARGEST_PAGE: usize = 10_000;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Page {
    /// The most items. If there are more, the `Link` header has the next page.
    #[param(minimum = 1, maximum = 10_000)]
    limit: Option<usize>,
    /// The name or the number of the last item of the page before.
    pub(super) after: Option<String>,
}

impl Page {
    pub(super) fn limit(&self, usual: usize) -> Result<usize, InputError> {
        let limit = Some(self.limit.unwrap_or(usual)).filter(|limit| (1..=LARGEST_PAGE).contains(limit));
        limit.ok_or_else(|| InputError::new("limit", format!("must be from 1 to {LARGEST_PAGE}")))
    }
}

/// `items` are those after the page's start, each with its key.
pub(super) fn page_of<T: Serialize>(items: impl Iterator<Item = (String, T)>, limit: usize) -> Response {
    let (keys, mut items): (Vec<_>, Vec<_>) = items.take(limit + 1).unzip();
    let next = (keys.len() > limit).then(|| {
        let after = utf8_percent_encode(&keys[limit - 1], NON_ALPHANUMERIC);
        [(header::LINK, format!("<?limit={limit}&after={after}>; rel=\"next\""))]
    });
    items.truncate(limit);
    (next, Json(items)).into_response()
}
