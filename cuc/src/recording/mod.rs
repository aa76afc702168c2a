//! The flows of a capture.

mod capture;
mod replay;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Read;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};
use takt_model::{InputError, Network, Scenario, Stream};

use self::replay::{LEAST_PLAIN_SAMPLES, Replay, Seen};
use crate::Options;
use crate::flows::{FlowId, Rules};
use crate::ledger::{Ledger, Observation};
use crate::uni::Reservations;

/// What the discovery and the samples in a capture amount to.
#[derive(Debug)]
#[non_exhaustive]
pub struct Recording {
    /// As `/v1/flows` gives them, each with whether it has `ended`.
    pub flows: Vec<Value>,
    /// As `/v1/unmatched` gives them: the pairs that never matched.
    pub unmatched: Vec<Value>,
    /// What a CUC would ask for if all the flows ran at once.
    pub streams: Vec<Stream>,
    /// The UDP traffic without discovery that is not listed, since it has too few datagrams for a period.
    pub unmeasured: usize,
    /// What could not be read.
    pub warnings: Vec<String>,
}

impl Recording {
    /// Reads pcap or pcapng. Without a `network`, each address is a station of that name.
    ///
    /// # Errors
    /// If the rules are not sound, or this is no capture. The place of that fault is `name`.
    pub fn read(
        name: &str,
        file: impl Read + Send,
        rules: Option<&Path>,
        network: Option<Network>,
    ) -> Result<Self, InputError> {
        let mut replay = Replay::new(rules.map(Rules::read).transpose()?.unwrap_or_default());
        let early_end = capture::read(file, |frame| replay.handle(&frame))
            .map_err(|cause| InputError::new(name, cause.to_string()))?;
        replay.measurements.finish();
        let unmeasured = replay.add_plain_flows();
        let Replay { now, seen, faults, measurements, .. } = replay;
        let mut faults = Vec::from_iter(faults);
        faults.sort_by_key(|&(_, (first, _))| first);
        let warnings = faults.into_iter().map(|(cause, (first, count))| match count {
            1 => format!("frame {first}: {cause}"),
            _ => format!("frame {first} and {} more: {cause}", count - 1),
        });
        let mut warnings: Vec<String> = warnings.chain(early_end.map(|end| end.to_string())).collect();
        if seen.is_empty() && unmeasured > 0 {
            warnings.push(format!(
                "too few samples for a figure: UDP without discovery needs {LEAST_PLAIN_SAMPLES} datagrams at a steady pace"
            ));
        }
        let network = network.map_or_else(|| star(&seen), Ok)?;
        let options = Options::default();
        let owner = String::new();
        let reservations = Reservations::new(owner, now, Duration::ZERO, &options);
        let mut ledger = Ledger::new(Rules::default(), Vec::new(), reservations, &options);
        let ended: BTreeSet<FlowId> =
            seen.iter().filter(|(_, seen)| seen.has_ended).map(|(&id, _)| id).collect();
        let pairings = seen.into_iter().map(|(id, seen)| (id, Some(seen.pairing)));
        warnings.extend(
            ledger
                .handle_pairings(pairings, now)
                .err()
                .map(|fault| format!("some flows are left out: {fault}")),
        );
        let linux = network.nodes.iter().filter(|node| node.has_software_gates());
        ledger.set_agents(linux.map(|node| node.name.clone()).collect());
        ledger.compare(Some(Scenario::new(network, Vec::new())), now);
        ledger.observe(&measurements, now, Observation::Capture);
        let flow = |report: crate::ledger::FlowReport| {
            let has_ended = ended.contains(&report.id);
            let mut flow = json!(report.without_a_cnc());
            flow["ended"] = has_ended.into();
            flow
        };
        let mut streams = ledger.requested_streams();
        streams.iter_mut().for_each(|stream| stream.owner = None);
        Ok(Self {
            flows: ledger.flow_reports().into_iter().map(flow).collect(),
            unmatched: ledger.unmatched_reports().iter().map(|pair| json!(pair)).collect(),
            streams,
            unmeasured,
            warnings,
        })
    }
}

/// One bridge, with a station for the first address of each end.
fn star(seen: &BTreeMap<FlowId, Seen>) -> Result<Network, InputError> {
    let flows = seen.values().filter_map(|seen| seen.pairing.as_ref().ok());
    let ends = flows.flat_map(|flow| [&flow.talker, &flow.listener]);
    let addresses: BTreeSet<IpAddr> = ends.filter_map(|end| Some(end.addresses.first()?.ip())).collect();
    let mut nodes = vec![json!({"name": "bridge", "kind": "bridge"})];
    let mut links = Vec::new();
    for (port, ip) in addresses.into_iter().enumerate() {
        let name = ip.to_string().replace(':', "_");
        links.push(json!({"a": format!("{name}:1"), "b": format!("bridge:{port}"), "mbps": 1000}));
        nodes.push(json!({"name": name, "kind": "station", "ip": ip}));
    }
    serde_json::from_value(json!({"nodes": nodes, "links": links}))
        .map_err(|error| InputError::new("network", error.to_string()))
}
