//! `takt events`.

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::ensure;
use reqwest::header;
use serde_json::{Value, json};

use super::remote::Refused;
use super::{Session, views};

const RECONNECT_AFTER: Duration = Duration::from_millis(500);
const LONGEST_EVENT: usize = 64 << 20;

#[derive(clap::Args)]
pub(crate) struct Events {
    /// Begin with the revisions after this one
    #[arg(long, value_name = "REVISION")]
    after: Option<u32>,
    /// End after this many events
    #[arg(long, value_name = "N")]
    count: Option<u64>,
}

impl Events {
    /// Once it has begun, it outlasts a restart of the server and misses no revision.
    pub(super) async fn run(mut self, session: &Session) -> anyhow::Result<ExitCode> {
        let mut has_begun = false;
        while self.count != Some(0) {
            if let Err(error) = self.follow(session, &mut has_begun).await
                && (!has_begun
                    || error
                        .downcast_ref::<Refused>()
                        .is_some_and(|refused| refused.status.is_client_error()))
            {
                return Err(error);
            }
            tokio::time::sleep(if self.count == Some(0) { Duration::ZERO } else { RECONNECT_AFTER }).await;
        }
        Ok(ExitCode::SUCCESS)
    }

    async fn follow(&mut self, session: &Session, has_begun: &mut bool) -> anyhow::Result<()> {
        let request =
            session.remote.http.get(session.url(&["events"])).header(header::ACCEPT, "text/event-stream");
        let request =
            self.after.into_iter().fold(request, |request, after| request.header("last-event-id", after));
        let (mut response, mut pending) = (session.remote.send(request).await?, Vec::new());
        *has_begun = true;
        while let Some(chunk) = response.chunk().await? {
            pending.extend_from_slice(&chunk);
            ensure!(pending.len() <= LONGEST_EVENT, "an event is too large");
            while let Some(end) = pending.windows(2).position(|pair| pair == b"\n\n") {
                self.print(&String::from_utf8(pending.drain(..end + 2).collect())?, session.is_json)?;
                if self.count == Some(0) {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn print(&mut self, event: &str, is_json: bool) -> anyhow::Result<()> {
        let field = |name: &str| event.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
        let Some((kind, data)) = field("event").zip(field("data")) else { return Ok(()) };
        let data: Value = serde_json::from_str(data)?;
        let line = match kind {
            _ if is_json => json!({"event": kind, "data": data}).to_string(),
            "revision" => {
                let [number, _, author, action, change] = views::revision(&data);
                format!("revision {number} by {author}, {action}: {change}")
            }
            _ => views::rollout(&data),
        };
        self.after = field("id").and_then(|id| id.parse().ok()).or(self.after);
        // A reader that has gone, such as `head`, ends it.
        self.count = if writeln!(std::io::stdout(), "{line}").is_ok() {
            self.count.map(|count| count - 1)
        } else {
            Some(0)
        };
        Ok(())
    }
}
