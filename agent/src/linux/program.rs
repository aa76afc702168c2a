//! What a device's tables ask of each interface.
//!
//! Frames are forwarded by `mirred` and not by the bridge, which looks up multicast frames that
//! carry IP by their IP address, and would flood or drop a stream's.

use std::collections::{BTreeMap, BTreeSet};

use takt_device::{Filter, Meter, StreamFunctions, StreamKey, Tables, Tagging};
use takt_model::{Excess, GateList, PortName};

use super::LinuxOptions;
use super::marks::{Flows, mark_of};
use super::options::UnknownPort;
use super::relay::tap_of;
use super::rule::{Action, Match, Rule, Side, Stage, number_for};
use super::taprio::CONTROL_PRIORITY;
use crate::frer::Relayed;

/// The `gate` action falls out of step for good if its timer is late by a whole entry.
const SHORTEST_GATE_ENTRY_NS: u32 = 1_000_000;
const ETHERNET_HEADER: u32 = 14;
const VLAN_TAG: u32 = 4;
const R_TAG: u32 = 6;
/// The longest that a frame is taken to need from one rule to the next.
const BETWEEN_RULES_MS: u64 = 2;

#[derive(Default)]
pub(super) struct Program {
    /// By the names of interfaces. Every port is there, even one with nothing to do.
    pub interfaces: BTreeMap<String, Duties>,
    pub relayed: Vec<Relayed>,
    /// The flows that this host tags as it sends them.
    pub marked: Flows,
    /// The streams whose talker's station demotes their excess.
    pub demoted: BTreeSet<StreamKey>,
}

#[derive(Default)]
pub(super) struct Duties {
    pub list: Option<GateList>,
    pub rules: Vec<Rule>,
    /// With whether frames leave untagged.
    pub vlans: BTreeMap<u16, bool>,
    /// Of the streams that leave by it.
    pub priorities: BTreeSet<u8>,
    pub least_mtu: u32,
}

impl Program {
    pub(super) fn new(tables: &Tables, options: &LinuxOptions) -> Result<Self, UnknownPort> {
        let names = tables.ports().into_iter().map(|port| Ok((port, options.port(port)?.interface.as_str())));
        let mut builder =
            Builder { tables, names: names.collect::<Result<_, UnknownPort>>()?, program: Self::default() };
        builder
            .program
            .interfaces
            .extend(options.ports.iter().map(|port| (port.interface.clone(), Duties::default())));
        tables.gate_lists.iter().for_each(|list| builder.duties(&list.port).list = Some(list.clone()));
        tables.streams.iter().for_each(|stream| builder.stream(stream));
        builder.plain_forwarding();
        builder.vlans();
        let mut program = builder.program;
        program.interfaces.values_mut().for_each(Duties::keep_others_in_queue_0);
        for port in options.ports.iter().filter(|_| !program.relayed.is_empty()) {
            let onward = general(Side::Ingress, Match::Any, vec![Action::Redirect(port.interface.clone())]);
            program
                .interfaces
                .insert(tap_of(&port.interface), Duties { rules: vec![onward], ..Duties::default() });
        }
        Ok(program)
    }
}

impl Duties {
    /// Any local program can ask for a priority, and IP derives one from the type of service.
    fn keep_others_in_queue_0(&mut self) {
        let classes = [(Match::Gptp, CONTROL_PRIORITY), (Match::Lldp, CONTROL_PRIORITY), (Match::Any, 0)];
        for (matching, priority) in classes.into_iter().filter(|_| !self.priorities.is_empty()) {
            self.rules.push(general(Side::Egress, matching, vec![Action::Priority(priority), Action::Pass]));
        }
    }
}

fn general(side: Side, matching: Match, actions: Vec<Action>) -> Rule {
    Rule { side, matching, actions, stage: Stage::Transit, serves: None }
}

struct Builder<'a> {
    tables: &'a Tables,
    names: BTreeMap<&'a PortName, &'a str>,
    program: Program,
}

impl Builder<'_> {
    fn duties(&mut self, port: &PortName) -> &mut Duties {
        self.program.interfaces.entry(self.names[port].to_owned()).or_default()
    }

    fn stream(&mut self, stream: &StreamFunctions) {
        let vid = stream.vid;
        let address = stream.dest_mac;
        let is_own = !stream.send.is_empty();
        let rule = |side, matching, actions, stage| Rule {
            side,
            matching,
            actions,
            stage,
            serves: Some((vid, address)),
        };
        let demoting = stream.filter.filter(|filter| filter.excess == Excess::Demote);
        self.program.demoted.extend(demoting.map(|_| (vid, address)));
        // A demoting station is the edge, and its bridge must be ready by the time that it tags.
        let is_behind_edge = demoting.is_some() && !is_own;
        let entry = if stream.filter.is_some_and(|filter| filter.meter.is_some()) && !is_behind_edge {
            Stage::Edge
        } else {
            Stage::Transit
        };
        let priority =
            stream.filter.map(|filter| filter.priority).or(stream.tag.first().map(|tag| tag.priority));
        stream.tag.iter().for_each(|tag| self.tagging(stream, tag, demoting.filter(|_| is_own)));
        let own_filter = match demoting {
            Some(filter) if !stream.tag.is_empty() => Some(behind_demotion(filter)),
            _ => stream.filter,
        };
        let routes: BTreeMap<_, _> =
            stream.identify.iter().map(|port| (port, self.tables.egress(vid, address, port))).collect();
        let relayed = Relayed::new(stream, &routes, &|port| self.names[port].to_owned());
        for (&port, egress) in &routes {
            let onward = match relayed {
                Some(_) => vec![Action::Redirect(tap_of(self.names[port]))],
                None => self.forward(egress),
            };
            let actions =
                policing(stream.filter, Side::Ingress).chain(priority.map(Action::Priority)).chain(onward);
            self.duties(port).rules.push(rule(
                Side::Ingress,
                Match::Stream(vid, address),
                actions.collect(),
                entry,
            ));
        }
        self.program.relayed.extend(relayed);
        for port in routes.values().flatten().chain(&stream.send).collect::<BTreeSet<_>>() {
            let restoration = stream.restore.iter().filter(|restoration| restoration.port == *port);
            let actions = policing(own_filter.filter(|_| is_own), Side::Egress)
                .chain(priority.map(Action::Priority))
                .chain(
                    restoration
                        .flat_map(|restoration| [Action::PopVlan, Action::Destination(restoration.dest_mac)]),
                );
            let actions = actions.chain([Action::Pass]).collect();
            let stage = if is_own { entry } else { Stage::Transit };
            let duties = self.duties(port);
            let size = stream.filter.map_or(0, |filter| filter.max_sdu_bytes);
            duties.rules.push(rule(Side::Egress, Match::Stream(vid, address), actions, stage));
            duties.priorities.extend(priority);
            let arrives_tagged = !stream.decode.is_empty();
            let leaves_tagged = stream.encode.contains(port);
            let size =
                (size + R_TAG * u32::from(leaves_tagged)).saturating_sub(R_TAG * u32::from(arrives_tagged));
            duties.least_mtu = duties.least_mtu.max(size);
        }
    }

    /// The frames that it tags go on to the stream's own rule. Those that exceed `demoting` leave at once.
    fn tagging(&mut self, stream: &StreamFunctions, tag: &Tagging, demoting: Option<Filter>) {
        let mut actions = Vec::new();
        if let Some(filter) = demoting {
            let longest = filter.max_sdu_bytes + ETHERNET_HEADER;
            let meter = meter_of(filter);
            let index = number_for(&format!(
                "{} {} {} {longest} {meter:?}",
                self.names[&tag.port], stream.vid, stream.dest_mac
            ));
            // The priority comes first, since a demoted frame meets no other rule.
            actions.extend([Action::Priority(0), Action::Demote { longest, meter, index }]);
        }
        actions.extend([
            Action::PushVlan { vid: stream.vid, priority: tag.priority },
            Action::Destination(stream.dest_mac),
            Action::Continue,
        ]);
        let whole = Rule {
            side: if stream.send.is_empty() { Side::Ingress } else { Side::Egress },
            matching: Match::Udp(tag.udp),
            actions,
            stage: Stage::Tagging,
            serves: Some((stream.vid, stream.dest_mac)),
        };
        if whole.side == Side::Egress {
            self.program.marked.insert(mark_of(tag.udp), tag.udp);
            let marked = Rule { matching: Match::Marked(tag.udp), stage: Stage::Fragments, ..whole.clone() };
            self.duties(&tag.port).rules.push(marked);
        }
        self.duties(&tag.port).rules.push(whole);
    }

    fn forward(&self, egress: &BTreeSet<PortName>) -> Vec<Action> {
        let mut names: Vec<_> = egress.iter().map(|port| self.names[port].to_owned()).collect();
        let last = names.pop().map_or(Action::Drop, Action::Redirect);
        names.into_iter().map(Action::Mirror).chain([last]).collect()
    }

    /// The entries that are no stream's hold for every member of their VLAN.
    fn plain_forwarding(&mut self) {
        let tables = self.tables;
        let mut plain: BTreeSet<_> =
            tables.forwarding.iter().map(|entry| (entry.vid, entry.dest_mac)).collect();
        tables.streams.iter().for_each(|stream| _ = plain.remove(&(stream.vid, stream.dest_mac)));
        for (vid, address) in plain {
            let vlans = tables.vlans.iter().filter(|vlan| vlan.vid == vid);
            for port in vlans.flat_map(|vlan| vlan.tagged.union(&vlan.untagged)) {
                let forward = general(
                    Side::Ingress,
                    Match::Stream(vid, address),
                    self.forward(&tables.egress(vid, address, port)),
                );
                self.duties(port).rules.push(Rule { serves: Some((vid, address)), ..forward });
            }
        }
    }

    /// The bridge would flood a stray frame through a VLAN of streams, which may be a ring.
    fn vlans(&mut self) {
        let tables = self.tables;
        for vlan in &tables.vlans {
            let rest = if tables.streams.iter().any(|stream| stream.vid == vlan.vid) {
                Action::Drop
            } else {
                Action::Continue
            };
            for port in vlan.tagged.union(&vlan.untagged) {
                let duties = self.duties(port);
                duties.vlans.insert(vlan.vid, vlan.untagged.contains(port));
                duties.rules.push(general(Side::Ingress, Match::Vlan(vlan.vid), vec![rest.clone()]));
            }
        }
    }
}

fn policing(filter: Option<Filter>, side: Side) -> impl Iterator<Item = Action> {
    filter.into_iter().flat_map(move |filter| {
        let gate = filter.gate.filter(|gate| {
            gate.open_ns.min(gate.cycle_ns.saturating_sub(gate.open_ns)) >= SHORTEST_GATE_ENTRY_NS
        });
        // A frame that a program has tagged itself leaves with the tag among its bytes.
        let longest =
            filter.max_sdu_bytes + ETHERNET_HEADER + if side == Side::Egress { VLAN_TAG } else { 0 };
        gate.map(Action::Gate).into_iter().chain([Action::Police { longest, meter: meter_of(filter) }])
    })
}

/// With what each frame costs.
fn meter_of(filter: Filter) -> Option<(Meter, u16)> {
    let cost = (filter.max_sdu_bytes + Filter::OVERHEAD_BYTES).try_into().unwrap_or(u16::MAX);
    filter.meter.map(|meter| (meter, cost))
}

/// The filter for frames that a program has tagged itself also sees those that the demoting meter has let
/// in, a moment later. It must drop none of them, so its burst is larger by that moment, up to one frame.
fn behind_demotion(mut filter: Filter) -> Filter {
    let frame = filter.max_sdu_bytes + Filter::OVERHEAD_BYTES;
    if let Some(meter) = &mut filter.meter {
        let slack = (meter.bits_per_second / 8).saturating_mul(BETWEEN_RULES_MS).div_ceil(1_000);
        meter.burst_bytes = meter.burst_bytes.saturating_add(slack.min(frame.into()) as u32);
    }
    filter
}
