//! The neighbours that `lldpd` knows.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, ensure};
use serde_json::Value;
use takt_model::{Neighbour, PortName, limits};
use tokio::sync::watch;

use super::LinuxOptions;

const ASK_EVERY: Duration = Duration::from_secs(5);

pub(super) struct Neighbours(watch::Receiver<HashMap<PortName, Neighbour>>);

impl Neighbours {
    /// Asks `lldpcli` again and again, until it is dropped.
    pub(super) fn follow(socket: PathBuf, options: &LinuxOptions) -> Self {
        let ports: HashMap<_, _> =
            options.named_ports().map(|(name, port)| (port.interface.clone(), name)).collect();
        let (known, reader) = watch::channel(HashMap::new());
        tokio::spawn(async move {
            let mut has_warned = false;
            while !known.is_closed() {
                let answer = ask(&socket).await;
                if let Err(error) = &answer
                    && !has_warned
                {
                    tracing::warn!("cannot ask lldpd for the neighbours: {error:#}");
                }
                has_warned = answer.is_err();
                let answer = answer.unwrap_or_default();
                known.send_replace(
                    parse(&answer)
                        .filter_map(|(interface, far)| Some((ports.get(interface)?.clone(), far)))
                        .collect(),
                );
                tokio::time::sleep(ASK_EVERY).await;
            }
        });
        Self(reader)
    }

    pub(super) fn at(&self, port: &PortName) -> Option<Neighbour> {
        self.0.borrow().get(port).cloned()
    }
}

async fn ask(socket: &Path) -> anyhow::Result<Value> {
    let mut command = tokio::process::Command::new("lldpcli");
    command.arg("-u").arg(socket).args(["-f", "json0", "show", "neighbors"]).kill_on_drop(true);
    let output = tokio::time::timeout(ASK_EVERY, command.output()).await?.context("cannot run lldpcli")?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// Each interface with its neighbour.
fn parse(answer: &Value) -> impl Iterator<Item = (&str, Neighbour)> {
    answer["lldp"][0]["interface"].as_array().into_iter().flatten().filter_map(|entry| {
        // A neighbour can call itself anything.
        let text = |field: &Value| {
            let plain: String =
                field[0]["value"].as_str()?.chars().filter(|character| !character.is_control()).collect();
            Some(plain[..plain.floor_char_boundary(limits::NAME_BYTES)].to_owned())
                .filter(|text| !text.is_empty())
        };
        let chassis = &entry["chassis"][0];
        let port = &entry["port"][0];
        let system = text(&chassis["name"]).or_else(|| text(&chassis["id"]))?;
        let id = text(&port["id"])?;
        let mac = id.parse().ok().filter(|_| port["id"][0]["type"] == "mac");
        let name = mac.and_then(|_| text(&port["descr"])).unwrap_or(id);
        Some((entry["name"].as_str()?, Neighbour::new(system, name, mac)))
    })
}
