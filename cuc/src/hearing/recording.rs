//! The flows of a capture.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use takt_model::{InputError, Network, Profile, Scenario, Stream};

use super::Listener;
use super::capture::{self, Frame};
use super::packets::{Packets, UnknownLink, may_be_discovery, outline};
use crate::fault::Fault;
use crate::flows::{FlowId, Matcher, Mismatch, Pairing, Rules, plain};
use crate::ledger::{Ledger, Observation};
use crate::measure::Measurements;
use crate::uni::Reservations;
use crate::{Options, limits};

/// A longer step between two frames counts as this long. It ends every lease and every finite TTL.
const LONGEST_STEP: Duration = Duration::from_secs(1 << 24);
/// Nothing but its own datagrams says that plain UDP is a flow, and fewer may be the parts of one message.
const LEAST_PLAIN_SAMPLES: u64 = 10;
const MOST_CAUSES: usize = 16;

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
            .map_err(|cause| InputError::new(name, cause))?;
        replay.measurements.finish();
        let unmeasured = replay.add_plain_flows();
        let Replay { now, seen, faults, measurements, .. } = replay;
        let mut faults = Vec::from_iter(faults);
        faults.sort_by_key(|&(_, (first, _))| first);
        let warnings = faults.into_iter().map(|(cause, (first, count))| match count {
            1 => format!("frame {first}: {cause}"),
            _ => format!("frame {first} and {} more: {cause}", count - 1),
        });
        let mut warnings: Vec<String> = warnings.chain(early_end).collect();
        if seen.is_empty() && unmeasured > 0 {
            warnings.push(format!(
                "too few samples for a figure: UDP without discovery needs {LEAST_PLAIN_SAMPLES} datagrams at a steady pace"
            ));
        }
        let network = network.map_or_else(|| star(&seen), Ok)?;
        let (options, owner) = (Options::default(), String::new());
        let reservations = Reservations::new(owner, now, Duration::ZERO, &options);
        let mut ledger = Ledger::new(Rules::default(), Vec::new(), reservations, &options);
        let ended: BTreeSet<FlowId> =
            seen.iter().filter(|(_, (_, has_ended))| *has_ended).map(|(&id, _)| id).collect();
        let pairings = seen.into_iter().map(|(id, (pairing, _))| (id, Some(pairing)));
        warnings.extend(
            ledger
                .handle_pairings(pairings, now)
                .err()
                .map(|fault| format!("some flows are left out: {fault}")),
        );
        let linux = network.nodes.iter().filter(|node| node.profile == Profile::Linux);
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

struct Replay {
    packets: Packets,
    listener: Listener,
    matcher: Matcher,
    measurements: Measurements,
    /// The latest time in the capture, and the instant that stands for it.
    clock: Option<Duration>,
    now: Instant,
    frames: u64,
    /// With whether it has ended.
    seen: BTreeMap<FlowId, (Pairing, bool)>,
    /// Each cause, with its first frame and its count.
    faults: BTreeMap<String, (u64, u64)>,
}

impl Replay {
    fn new(rules: Rules) -> Self {
        Self {
            packets: Packets::default(),
            listener: Listener::default(),
            matcher: Matcher::new(rules),
            measurements: Measurements::for_a_capture(),
            clock: None,
            now: Instant::now(),
            frames: 0,
            seen: BTreeMap::new(),
            faults: BTreeMap::new(),
        }
    }

    fn handle(&mut self, frame: &Frame) {
        self.frames += 1;
        if let Some((time, latest)) = frame.time.zip(self.clock) {
            self.now += time.saturating_sub(latest).min(LONGEST_STEP);
        }
        self.clock = self.clock.max(frame.time);
        self.listener.handle_timeout(self.now);
        // Merged captures have several clocks, so each sample keeps its own time.
        let time = frame.time.or(self.clock).unwrap_or_default();
        let outcome = match self.packets.handle(frame.link, frame.bytes, self.now) {
            Ok(Some(datagram)) => {
                let measured = datagram.measure(&mut self.measurements, time);
                self.listener.handle(&datagram, self.now).and(measured).map_err(|fault| fault.to_string())
            }
            Ok(None) if frame.is_cut && may_be_discovery(frame.link, frame.bytes) => {
                Err("only its start was captured; record with a larger snap length".to_owned())
            }
            Ok(None) => match frame.is_cut.then(|| outline(frame.link, frame.bytes)).flatten() {
                Some((ends, bytes)) => {
                    self.measurements.add_plain(ends, bytes, time).map_err(|fault| fault.to_string())
                }
                None => Ok(()),
            },
            Err(UnknownLink(link)) => Err(format!("link type {link} is not supported")),
        };
        outcome.unwrap_or_else(|cause| self.note(cause));
        for event in self.listener.take_events() {
            self.matcher.handle(event).into_iter().for_each(|(id, pairing)| self.record(id, pairing));
        }
    }

    /// Makes a flow of the UDP traffic that no discovery accounts for. Returns how much has no period.
    fn add_plain_flows(&mut self) -> usize {
        let flows = self.seen.values().filter_map(|(pairing, _)| pairing.as_ref().ok());
        let discovered: HashSet<SocketAddr> =
            flows.flat_map(|flow| flow.listener.addresses.iter().chain(&flow.multicast)).copied().collect();
        let mut unmeasured = 0;
        for ((_, destination), series) in self.measurements.of_hosts() {
            if discovered.contains(&destination) {
                continue;
            }
            if series.cadence.is_none() || series.measured().samples < LEAST_PLAIN_SAMPLES {
                unmeasured += 1;
                continue;
            }
            let rule = self.matcher.rules().for_topic(&plain::topic(destination));
            let flow = plain::flow(series.source, destination, rule);
            self.seen.insert(FlowId::Plain(series.source.ip(), destination), (Ok(flow), false));
        }
        unmeasured
    }

    /// A flow keeps its last state, and its multicast group if it ever had one.
    fn record(&mut self, id: FlowId, mut pairing: Option<Pairing>) {
        let is_full = self.seen.len() >= 2 * limits::FLOWS;
        match (self.seen.get_mut(&id), &mut pairing) {
            // These follow from the participants, so the match was a guess from before both were heard.
            (Some(_), Some(Err(pair)))
                if matches!(pair.mismatch, Mismatch::Domains(..) | Mismatch::Discovery) => {}
            (Some((_, has_ended)), None) | (Some((Ok(_), has_ended)), Some(Err(_))) => {
                return *has_ended = true;
            }
            (Some((Ok(old), _)), Some(Ok(new))) => new.multicast = new.multicast.or(old.multicast),
            (None, Some(_)) if is_full => return self.note(Fault::OverLimit("flows").to_string()),
            _ => {}
        }
        self.seen.extend(pairing.map(|pairing| (id, (pairing, false))));
    }

    fn note(&mut self, cause: String) {
        let is_listed = self.faults.len() < MOST_CAUSES || self.faults.contains_key(&cause);
        let cause = if is_listed { cause } else { "other faults".to_owned() };
        self.faults.entry(cause).or_insert((self.frames, 0)).1 += 1;
    }
}

/// One bridge, with a station for the first address of each end.
fn star(seen: &BTreeMap<FlowId, (Pairing, bool)>) -> Result<Network, InputError> {
    let flows = seen.values().filter_map(|(pairing, _)| pairing.as_ref().ok());
    let ends = flows.flat_map(|flow| [&flow.talker, &flow.listener]);
    let addresses: BTreeSet<IpAddr> = ends.filter_map(|end| Some(end.addresses.first()?.ip())).collect();
    let (mut nodes, mut links) = (vec![json!({"name": "bridge", "kind": "bridge"})], Vec::new());
    for (port, ip) in addresses.into_iter().enumerate() {
        let name = ip.to_string().replace(':', "_");
        links.push(json!({"a": format!("{name}:1"), "b": format!("bridge:{port}"), "mbps": 1000}));
        nodes.push(json!({"name": name, "kind": "station", "ip": ip}));
    }
    serde_json::from_value(json!({"nodes": nodes, "links": links}))
        .map_err(|error| InputError::new("network", error.to_string()))
}
