//! The flows of a running CUC.

use std::time::Duration;

use anyhow::Context;
use reqwest::Url;
use serde::de::DeserializeOwned;
use takt_model::{InputError, limits};

use super::Found;

const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) fn fetch(url: &str) -> anyhow::Result<Found> {
    let base = Url::parse(url).ok().filter(|url| url.scheme() == "http");
    let base = base.ok_or_else(|| InputError::new(url, "not a URL such as http://127.0.0.1:8081"))?;
    // The route itself is a natural thing to paste.
    let base = base.as_str().trim_end_matches('/').trim_end_matches("/v1/flows");
    let http = reqwest::Client::builder().no_proxy().timeout(TIMEOUT).build()?;
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        Ok(Found {
            flows: get(&http, format!("{base}/v1/flows")).await?,
            unmatched: get(&http, format!("{base}/v1/unmatched")).await?,
            streams: get(&http, format!("{base}/v1/requested-streams")).await?,
        })
    })
}

async fn get<T: DeserializeOwned>(http: &reqwest::Client, url: String) -> anyhow::Result<T> {
    let read = async {
        let (mut response, mut body) = (http.get(&url).send().await?.error_for_status()?, Vec::new());
        while let Some(chunk) = response.chunk().await? {
            body.extend_from_slice(&chunk);
            anyhow::ensure!(body.len() <= limits::FILE_BYTES, "the reply is too large");
        }
        Ok(serde_json::from_slice(&body)?)
    };
    read.await.with_context(|| format!("no CUC answers at {url}"))
}
