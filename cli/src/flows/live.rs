//! The flows and the phase of a running CUC.

use std::process::ExitCode;

use anyhow::Context;
use serde_json::Value;

use super::Found;
use crate::client::{Access, Remote};

pub(super) fn fetch(url: &str, access: &Access) -> anyhow::Result<Found> {
    // The route itself is a natural thing to paste.
    let remote = Remote::new(url.trim_end_matches('/').trim_end_matches("/v1/flows"), access)?;
    let found = crate::runtime::block_on(async {
        Ok(Found {
            flows: remote.get(remote.url(&["flows"])).await?,
            unmatched: remote.get(remote.url(&["unmatched"])).await?,
            streams: remote.get(remote.url(&["requested-streams"])).await?,
            unmeasured: 0,
        })
    });
    found.with_context(|| format!("no CUC answers at {url}"))
}

#[derive(clap::Args)]
pub(crate) struct Phase {
    /// The CUC, or `takt up`
    #[arg(env = "TAKT_URL", default_value = "http://127.0.0.1:8080", hide_env_values = true)]
    url: String,
    /// Print the API's JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    access: Access,
}

impl Phase {
    pub(crate) async fn run(self) -> anyhow::Result<ExitCode> {
        let remote = Remote::new(&self.url, &self.access)?;
        let report: Value = remote
            .get(remote.url(&["phase"]))
            .await
            .with_context(|| format!("no CUC answers at {}", self.url))?;
        let is_running = report["phase"] == "run_time";
        let phase = if is_running { "run time" } else { "configuring" };
        let head = format!("{phase}: {} streams, {} endpoints", report["streams"], report["endpoints"]);
        let waiting = report["waiting"].as_array().into_iter().flatten().filter_map(Value::as_str);
        let text = waiting.fold(head, |text, cause| format!("{text}\n  {cause}"));
        crate::output::print(&if self.json { format!("{report:#}") } else { text });
        Ok(ExitCode::from(u8::from(!is_running)))
    }
}
