//! The flows of a running CUC.

use anyhow::Context;

use super::Found;
use crate::client::{Access, Remote};

pub(super) fn fetch(url: &str, access: &Access) -> anyhow::Result<Found> {
    // The route itself is a natural thing to paste.
    let remote = Remote::new(url.trim_end_matches('/').trim_end_matches("/v1/flows"), access)?;
    let found = crate::block_on(async {
        Ok(Found {
            flows: remote.get(remote.url(&["flows"])).await?,
            unmatched: remote.get(remote.url(&["unmatched"])).await?,
            streams: remote.get(remote.url(&["requested-streams"])).await?,
        })
    });
    found.with_context(|| format!("no CUC answers at {url}"))
}
