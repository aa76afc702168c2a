//! An admitted stream, checked against what was asked and against the topology.

use std::collections::{HashMap, HashSet};

use takt_model::{MacAddress, Schedule, Stream};

use super::fabric::Fabric;
use super::traffic::{Passage, Span, Time};

#[derive(Clone)]
pub(super) struct FlowHop {
    pub(super) port: usize,
    members: u8,
    /// The earlier hops whose frames come here. None at the talker.
    pub(super) feeders: Vec<usize>,
    /// Whether the frames of a release may have overtaken one another by now.
    pub(super) shuffled: bool,
    pub(super) passages: Vec<Passage>,
}

#[derive(Clone)]
pub(super) struct Claim {
    pub(super) node: usize,
    pub(super) latency: Time,
    pub(super) jitter: Time,
}

#[derive(Clone)]
pub(super) struct Flow {
    pub(super) name: String,
    pub(super) identity: (u16, MacAddress),
    pub(super) queue: usize,
    pub(super) period: Time,
    pub(super) frames: i64,
    /// A frame on the wire, with preamble, gap and R-TAG.
    pub(super) bytes: Span,
    pub(super) offset: Time,
    pub(super) release_delay: Time,
    pub(super) time_aware: bool,
    pub(super) deadline: Option<Time>,
    pub(super) claims: Vec<Claim>,
    /// Each hop comes after its feeders.
    pub(super) hops: Vec<FlowHop>,
}

impl Flow {
    pub(super) fn new(stream: &Stream, schedule: &Schedule, fabric: &Fabric) -> Result<Self, String> {
        check_terms(stream, schedule)?;
        let talker = fabric.node_named[&stream.talker];
        let claims = read_claims(stream, schedule, fabric)?;
        let hops = read_hops(stream, schedule, fabric)?;
        for member in 0..stream.redundancy {
            let ports = hops.iter().filter(|hop| hop.members >> member & 1 == 1).map(|hop| hop.port);
            check_tree(ports, talker, &claims, fabric).map_err(|cause| format!("member {member} {cause}"))?;
        }
        check_pinned_path(stream, &hops, fabric)?;
        let on_wire = |bytes: u32| i64::from(bytes.max(64)) + 20 + if stream.redundancy > 1 { 6 } else { 0 };
        let mut flow = Self {
            name: stream.name.clone(),
            identity: (schedule.vid, schedule.dest_mac),
            queue: schedule.priority.into(),
            period: stream.period_ns.0 as Time,
            frames: stream.frames.into(),
            bytes: Span::new(
                on_wire(stream.min_frame_bytes.unwrap_or(stream.frame_bytes)),
                on_wire(stream.frame_bytes),
            ),
            offset: schedule.offset_ns.0 as Time,
            release_delay: stream.release_delay_ns.0 as Time,
            time_aware: stream.time_aware,
            deadline: stream.deadline_ns.map(|deadline| deadline.0 as Time),
            claims,
            hops: in_forwarding_order(hops, fabric)?,
        };
        flow.mark_shuffled_hops(fabric);
        flow.check_links_that_are_down(fabric)?;
        if stream.redundancy > 1 {
            flow.check_link_failures(talker, stream.frame_bytes, fabric)?;
        }
        Ok(flow)
    }

    /// A frame overtakes the one before it if processing times differ by a frame's length.
    fn mark_shuffled_hops(&mut self, fabric: &Fabric) {
        for i in 0..self.hops.len() {
            let spread = fabric.nodes[fabric.ports[self.hops[i].port].node].processing.width();
            let mut feeders = self.hops[i].feeders.iter().map(|&feeder| &self.hops[feeder]);
            self.hops[i].shuffled = self.frames > 1
                && feeders.any(|feeder| {
                    feeder.shuffled || spread >= fabric.ports[feeder.port].time_for(self.bytes.lo)
                });
        }
    }

    /// The listeners that no member reaches without the ports that have failed.
    fn cut_off(&self, has_failed: impl Fn(usize) -> bool, fabric: &Fabric) -> impl Iterator<Item = &Claim> {
        let mut alive = Vec::with_capacity(self.hops.len());
        for hop in &self.hops {
            let is_fed = hop.feeders.is_empty() || hop.feeders.iter().any(|&feeder| alive[feeder]);
            alive.push(is_fed && !has_failed(hop.port));
        }
        self.claims.iter().filter(move |claim| {
            !(self.hops.iter().zip(&alive)).any(|(hop, &up)| up && fabric.ports[hop.port].peer == claim.node)
        })
    }

    /// A member may cross such a link, so that a failure need not move a redundant stream.
    fn check_links_that_are_down(&self, fabric: &Fabric) -> Result<(), String> {
        let is_down = |port: usize| fabric.ports[port].is_down;
        let Some(hop) = self.hops.iter().find(|hop| is_down(hop.port)) else { return Ok(()) };
        self.cut_off(is_down, fabric).next().map_or(Ok(()), |claim| {
            let (port, listener) = (&fabric.ports[hop.port].name, &fabric.nodes[claim.node].name);
            Err(format!("it does not reach {listener}, since the link at {port} is down"))
        })
    }

    /// A link may be a single point of failure only if the topology leaves no other way.
    fn check_link_failures(&self, talker: usize, frame_bytes: u32, fabric: &Fabric) -> Result<(), String> {
        for cut in &self.hops {
            let link = cut.port / 2;
            let mut reachable = None;
            for claim in self.cut_off(|port| port / 2 == link, fabric) {
                let is_only_link = |node: usize| {
                    fabric.nodes[node].ports.len() == 1 && fabric.nodes[node].ports[0] / 2 == link
                };
                if !is_only_link(talker)
                    && !is_only_link(claim.node)
                    && reachable.get_or_insert_with(|| fabric.reachable_without(talker, link, frame_bytes))
                        [claim.node]
                {
                    let (port, listener) = (&fabric.ports[cut.port].name, &fabric.nodes[claim.node].name);
                    return Err(format!(
                        "a failure of the link at {port} cuts off {listener}, although there is another way"
                    ));
                }
            }
        }
        Ok(())
    }
}

fn check_terms(stream: &Stream, schedule: &Schedule) -> Result<(), String> {
    if !(1..=7).contains(&schedule.priority)
        || stream.priority.is_some_and(|asked| asked != schedule.priority)
    {
        return Err(format!("priority {} is not allowed", schedule.priority));
    }
    if !(1..=4094).contains(&schedule.vid) || stream.vid.is_some_and(|asked| asked != schedule.vid) {
        return Err(format!("VLAN {} is not allowed", schedule.vid));
    }
    if schedule.offset_ns >= stream.period_ns {
        return Err("the offset lies outside the period".to_owned());
    }
    let latest = stream.latest_offset_ns.unwrap_or(stream.period_ns);
    if !(stream.earliest_offset_ns..=latest).contains(&schedule.offset_ns) {
        return Err(format!("the talker cannot release at the offset {}", schedule.offset_ns));
    }
    Ok(())
}

fn read_claims(stream: &Stream, schedule: &Schedule, fabric: &Fabric) -> Result<Vec<Claim>, String> {
    let claim_for = |listener: &String| {
        let claim = schedule.listeners.iter().find(|claim| claim.name == *listener);
        let claim = claim.ok_or_else(|| format!("promises nothing to {listener}"))?;
        if claim.latency_ns > stream.latency_bound()
            || stream.max_jitter_ns.is_some_and(|asked| claim.jitter_ns > asked)
        {
            return Err(format!("promises {listener} less than was asked"));
        }
        let jitter = Time::try_from(claim.jitter_ns.0).unwrap_or(Time::MAX);
        Ok(Claim { node: fabric.node_named[listener], latency: claim.latency_ns.0 as Time, jitter })
    };
    if schedule.listeners.len() > stream.listeners.len() {
        return Err("has more listeners than were asked for".to_owned());
    }
    stream.listeners.iter().map(claim_for).collect()
}

fn read_hops(stream: &Stream, schedule: &Schedule, fabric: &Fabric) -> Result<Vec<FlowHop>, String> {
    let mut hops: Vec<FlowHop> = Vec::with_capacity(schedule.hops.len());
    for hop in &schedule.hops {
        let name = &hop.port;
        let port = *fabric.port_named.get(name).ok_or_else(|| format!("hop {name} is not a linked port"))?;
        if hops.iter().any(|earlier| earlier.port == port) {
            return Err(format!("hop {name} is listed twice"));
        }
        if hop.members.is_empty() || hop.members.iter().any(|&member| member >= stream.redundancy) {
            return Err(format!("hop {name} names no member, or one that the stream does not have"));
        }
        if stream.frame_bytes > fabric.ports[port].frame_limit {
            return Err(format!("its frames are larger than the link at {name} allows"));
        }
        let members = hop.members.iter().fold(0, |all, member| all | 1 << member);
        hops.push(FlowHop { port, members, feeders: Vec::new(), shuffled: false, passages: Vec::new() });
    }
    Ok(hops)
}

fn check_tree(
    ports: impl Iterator<Item = usize>,
    talker: usize,
    claims: &[Claim],
    fabric: &Fabric,
) -> Result<(), String> {
    let name = |node: usize| &fabric.nodes[node].name;
    let mut parent = HashMap::new();
    for port in ports.map(|port| &fabric.ports[port]) {
        if port.node != talker && !fabric.nodes[port.node].forwards {
            return Err(format!("passes through station {}", name(port.node)));
        }
        if port.peer == talker || parent.insert(port.peer, port.node).is_some() {
            return Err(format!("enters {} twice", name(port.peer)));
        }
    }
    // Walking up from the listeners uses every branch of a tree, and each only once.
    let mut joined = HashSet::from([talker]);
    for claim in claims {
        let mut branch = Vec::new();
        let mut node = claim.node;
        while !joined.contains(&node) {
            branch.push(node);
            node = parent.remove(&node).ok_or_else(|| format!("does not reach {}", name(claim.node)))?;
        }
        joined.extend(branch);
    }
    parent
        .keys()
        .min()
        .map_or(Ok(()), |&stray| Err(format!("goes to {}, which leads to no listener", name(stray))))
}

fn check_pinned_path(stream: &Stream, hops: &[FlowHop], fabric: &Fabric) -> Result<(), String> {
    let Some(path) = &stream.path else { return Ok(()) };
    let name = |node: usize| &fabric.nodes[node].name;
    let mut ports = hops.iter().filter(|hop| hop.members & 1 == 1).map(|hop| &fabric.ports[hop.port]);
    // Member 0 joins both ends of the path, so it follows the path if each of its steps is on it.
    if ports
        .all(|port| path.windows(2).any(|step| step[0] == *name(port.node) && step[1] == *name(port.peer)))
    {
        return Ok(());
    }
    Err("member 0 leaves the pinned path".to_owned())
}

fn in_forwarding_order(mut waiting: Vec<FlowHop>, fabric: &Fabric) -> Result<Vec<FlowHop>, String> {
    let feeds = |from: &FlowHop, to: &FlowHop| {
        fabric.ports[from.port].peer == fabric.ports[to.port].node && from.members & to.members != 0
    };
    let mut ordered: Vec<FlowHop> = Vec::with_capacity(waiting.len());
    while !waiting.is_empty() {
        let next = waiting.iter().position(|hop| !waiting.iter().any(|other| feeds(other, hop)));
        let mut hop = waiting.remove(next.ok_or("its members feed one another in a circle")?);
        hop.feeders = (0..ordered.len()).filter(|&i| feeds(&ordered[i], &hop)).collect();
        ordered.push(hop);
    }
    Ok(ordered)
}
