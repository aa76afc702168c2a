//! Follows the CNC's commits. Its answers come too late for a talker that must change its offset.

use std::sync::Arc;
use std::time::Duration;

use reqwest::header;
use takt_model::limits;

use super::Client;
use crate::shared::Shared;

/// The CNC ends its events sooner.
const LONGEST: Duration = Duration::from_secs(330);
/// It sends a sign of life every 15 s.
const LONGEST_SILENCE: Duration = Duration::from_secs(20);
const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(200);

impl Client {
    /// It begins with the first endpoint that can use a schedule.
    pub(crate) async fn follow_schedules(self, shared: Arc<Shared>) {
        shared.schedules_wanted.notified().await;
        loop {
            // After the CNC's regular end it comes back at once.
            if self.follow(&shared).await != Some(true) {
                tokio::time::sleep(LOOK_AGAIN_AFTER).await;
            }
        }
    }

    /// Returns whether it had lasted. `None` for a failure, which the requests for streams report.
    async fn follow(&self, shared: &Shared) -> Option<bool> {
        let request = self.http.get(self.url(&["schedules"])).header(header::ACCEPT, "text/event-stream");
        let mut response = request.timeout(LONGEST).send().await.ok()?.error_for_status().ok()?;
        let mut pending = Vec::new();
        let began = std::time::Instant::now();
        while let Some(chunk) = tokio::time::timeout(LONGEST_SILENCE, response.chunk()).await.ok()?.ok()? {
            for part in chunk.split_inclusive(|&byte| byte == b'\n') {
                (pending.len() + part.len() <= limits::FILE_BYTES)
                    .then(|| pending.extend_from_slice(part))?;
                if !pending.ends_with(b"\n") {
                    continue;
                }
                if let Some(data) = std::mem::take(&mut pending).strip_prefix(b"data:") {
                    let schedules = serde_json::from_slice(data).ok()?;
                    shared.change(|ledger| ledger.handle_schedules(schedules));
                }
            }
        }
        Some(began.elapsed() > LONGEST_SILENCE)
    }
}
