//! Follows what the devices count of the streams.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use reqwest::StatusCode;
use takt_model::FrameCounters;

use super::client::{Client, exchange};
use crate::shared::Shared;

/// With the CNC's own interval and a change, a stream that drops is gone within a second.
const LOOK_EVERY: Duration = Duration::from_millis(100);
const PATIENCE: Duration = Duration::from_secs(2);

impl Client {
    /// In a task of its own, because a request for a stream can take seconds.
    pub(crate) async fn follow_counters(self, shared: Arc<Shared>) {
        loop {
            tokio::time::sleep(LOOK_EVERY).await;
            let asked = Instant::now();
            let is_watching = shared.ledger().watches_counters();
            let counters = if is_watching { self.excess().await } else { None };
            shared.change(|ledger| {
                let now = Instant::now();
                counters.iter().for_each(|counters| ledger.handle_counters(counters, asked, now));
                ledger.end_pauses(now);
            });
        }
    }

    /// `None` for a failure, which the requests for streams report.
    async fn excess(&self) -> Option<HashMap<String, FrameCounters>> {
        let mut url = self.url(&["counters"]);
        url.set_query(Some("excess=true"));
        match exchange(self.http.get(url).timeout(PATIENCE)).await {
            Ok((StatusCode::OK, body)) => serde_json::from_slice(&body).ok(),
            _ => None,
        }
    }
}
