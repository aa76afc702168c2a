//! `takt up` on free ports.

use std::path::Path;

use anyhow::{Context, Result};
use takt_model::Scenario;

use crate::{Client, Host, Process, program};

/// A running `takt up`, which is killed when this is dropped.
pub struct Up {
    /// The daemon, with its log.
    pub process: Process,
    /// A client of the API of its CNC and its CUC.
    pub api: Client,
    /// For `ROS_DISCOVERY_SERVER`.
    pub discovery: String,
}

impl Up {
    /// Keeps its files in `folder`. `arguments` may name another address for discovery.
    pub fn start(folder: &Path, scenario: Option<&Scenario>, arguments: &[&str]) -> Result<Self> {
        let mut command = program("takt")?;
        command.args(["up", "--listen", "127.0.0.1:0", "--data"]).arg(folder.join("data")).args(arguments);
        if !arguments.contains(&"--discovery") {
            command.args(["--discovery", "127.0.0.1:0"]);
        }
        if let Some(scenario) = scenario {
            std::fs::write(folder.join("scenario.json"), serde_json::to_vec(scenario)?)?;
            command.arg(folder.join("scenario.json"));
        }
        let mut process = Process::daemon(command)?;
        Ok(Self {
            api: Client::new(&process.announced("listen")?)?,
            discovery: process.announced("discovery")?,
            process,
        })
    }

    /// As [`Self::start`], with a host for each of `stations`. It has the station's address on the TAP
    /// device `tap-STATION`, and no other way out. The caller must be in a network of its own.
    pub fn with_taps<const STATIONS: usize>(
        folder: &Path,
        scenario: &Scenario,
        stations: [&str; STATIONS],
        arguments: &[&str],
    ) -> Result<(Self, [Host; STATIONS])> {
        let flags = stations.map(|station| format!("--tap={station}=tap-{station}"));
        let arguments: Vec<_> = flags.iter().map(String::as_str).chain(arguments.iter().copied()).collect();
        let takt = Self::start(folder, Some(scenario), &arguments)?;
        let mut hosts = Vec::new();
        for station in stations {
            let address = scenario.network.node(station).and_then(|node| node.ip);
            let address = address.with_context(|| format!("{station} has no address"))?;
            hosts.push(Host::on_tap(&format!("tap-{station}"), address)?);
        }
        Ok((takt, hosts.try_into().ok().context("a station has no host")?))
    }
}
