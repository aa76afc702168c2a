//! Whether the vehicle may run: every switch and every endpoint has confirmed.

use serde::Serialize;
use takt_dds::Role;
use utoipa::ToSchema;

use super::Ledger;
use crate::events::Pair;
use crate::flows::FlowId;
use crate::uni::Progress;

const MOST_LISTED: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum Phase {
    Configuring,
    RunTime,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct PhaseReport {
    pub(super) phase: Phase,
    /// Those that the CUC asks for.
    streams: usize,
    /// The ends of their flows that take configurations.
    endpoints: usize,
    /// What is missing for the run-time phase: the first 256.
    pub(super) waiting: Vec<String>,
}

/// What one of Takt's own endpoints has said of a flow.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct ConfirmationReport {
    /// `writer` or `reader`.
    role: &'static str,
    /// Whether it has applied the current configuration.
    confirmed: bool,
    /// Why it cannot.
    error: Option<String>,
    /// Of all the writer's streams.
    missed_windows: u64,
}

impl Ledger {
    pub(super) fn confirmations(&self, id: FlowId) -> Vec<ConfirmationReport> {
        let FlowId::Discovered(pair) = id else { return Vec::new() };
        let Some(flow) = self.configs.flows.get(&pair) else { return Vec::new() };
        let version = flow.sent.as_ref().map(|(_, version)| *version);
        let reports = flow.ends.iter().map(|(role, _, reply)| {
            let current = reply.as_ref().filter(|reply| Some(reply.version) == version);
            ConfirmationReport {
                role: if *role == Role::Writer { "writer" } else { "reader" },
                confirmed: current.is_some_and(|reply| reply.error.is_empty()),
                error: current.map(|reply| reply.error.clone()).filter(|error| !error.is_empty()),
                missed_windows: reply.as_ref().map_or(0, |reply| reply.missed_windows),
            }
        });
        reports.collect()
    }

    pub(crate) fn phase(&self) -> PhaseReport {
        let cnc = self.why_cnc_is_away().or(self.stations.is_none().then(|| self.why_no_network()));
        let mut waiting = Vec::from_iter(cnc.map(|error| error.to_string()));
        let names = || self.reservations.streams().map(|stream| &stream.name);
        for name in names().filter(|name| self.reservations.progress(name) != Progress::Configured) {
            waiting.push(format!(
                "stream {name}: {}",
                self.hindrance(name).unwrap_or_else(|| "pending".to_owned())
            ));
        }
        let invalid = self.groups.values().filter_map(|group| group.stream.as_ref()?.as_ref().err());
        waiting.extend(invalid.map(|cause| format!("a flow has no stream: {cause}")));
        let mut endpoints = 0;
        for (&pair, flow) in &self.configs.flows {
            let Some(name) =
                self.entries.get(&FlowId::Discovered(pair)).and_then(|entry| self.stream_of(entry).ok())
            else {
                continue;
            };
            let is_final = flow
                .sent
                .as_ref()
                .is_some_and(|(sent, _)| sent.protection == takt_dds::Protection::Protected);
            endpoints += flow.ends.len();
            waiting.extend(self.unconfirmed(pair, name, is_final));
        }
        waiting.truncate(MOST_LISTED);
        let phase = if waiting.is_empty() { Phase::RunTime } else { Phase::Configuring };
        PhaseReport { phase, streams: names().count(), endpoints, waiting }
    }

    fn unconfirmed(&self, pair: Pair, stream: &str, is_final: bool) -> impl Iterator<Item = String> {
        let reports = self.confirmations(FlowId::Discovered(pair)).into_iter();
        reports.filter(move |report| !is_final || !report.confirmed).map(
            move |ConfirmationReport { role, error, .. }| {
                format!(
                    "the {role} of stream {stream}: {}",
                    error.as_deref().unwrap_or("it has yet to confirm")
                )
            },
        )
    }
}
