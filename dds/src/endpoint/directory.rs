//! A participant's own endpoints, kept in line with what discovery knows.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

use super::discovery::{Authority, Configured, Discovery};
use super::mailbox::Mailbox;
use super::matching::{self, Match, Mismatch};
use super::outgoing::Outgoing;
use super::{FlowStatus, Status, limits, net};
use crate::streams::key_of;
use crate::{Confirmation, EndpointData, Guid, Protection, Role};

pub(super) enum Handle {
    Writer(Arc<Outgoing>),
    Reader(Arc<Mailbox>),
}

pub(super) struct Local {
    pub(super) handle: Handle,
    pub(super) status: Status,
    /// One for each of its flows that has a configuration.
    confirmations: Vec<Confirmation>,
}

pub(super) struct Directory {
    pub(super) discovery: Discovery,
    pub(super) locals: BTreeMap<Guid, Local>,
    address: IpAddr,
    interface: Option<usize>,
}

impl Directory {
    pub(super) fn new(discovery: Discovery, address: IpAddr) -> Self {
        let interface = net::link_of(address).map(|link| link.ifindex());
        Self { discovery, locals: BTreeMap::new(), address, interface }
    }

    pub(super) fn add(&mut self, data: EndpointData, handle: Handle) {
        let status = summary(Vec::new(), Vec::new(), self.discovery.authority);
        self.locals.insert(data.guid, Local { handle, status, confirmations: Vec::new() });
        self.discovery.set_own(data.guid, Some(data));
        self.rematch();
    }

    pub(super) fn remove(&mut self, guid: Guid) {
        self.locals.remove(&guid);
        self.discovery.set_own(guid, None);
    }

    pub(super) fn writers(&self) -> impl Iterator<Item = &Outgoing> {
        self.locals.values().filter_map(|local| local.handle.writer())
    }

    pub(super) fn rematch(&mut self) {
        let discovery = &self.discovery;
        let mut by_topic: HashMap<&str, Vec<&EndpointData>> = HashMap::new();
        discovery
            .endpoints
            .values()
            .for_each(|endpoint| by_topic.entry(&endpoint.topic).or_default().push(endpoint));
        let is_scheduled = discovery.configs.values().any(|held| held.applied.is_some());
        let launcher = self.interface.filter(|_| is_scheduled).and_then(net::launcher_of);
        for (guid, local) in &mut self.locals {
            let Some(own) = discovery.endpoints.get(guid) else { continue };
            let (mut matches, mismatches) = judge_all(own, &by_topic[&*own.topic], discovery, self.address);
            let peer_in = |held: &Configured| match own.role {
                Role::Writer => (held.config.writer == *guid).then_some(held.config.reader),
                Role::Reader => (held.config.reader == *guid).then_some(held.config.writer),
            };
            let unconfigured = |peer: &Match| (peer.guid, without_config(peer.guid, discovery.authority));
            let mut flows: BTreeMap<_, _> = matches.iter().map(unconfigured).collect();
            local.confirmations.clear();
            for (peer, held) in discovery.configs.values().filter_map(|held| Some((peer_in(held)?, held))) {
                let matched = matches.iter_mut().find(|other| other.guid == peer);
                let is_reliable = matched.as_ref().is_some_and(|matched| matched.is_reliable);
                let schedule = local.handle.writer().zip(held.applied.as_ref());
                let error = schedule
                    .and_then(|(writer, schedule)| writer.prepare_for(schedule, is_reliable, launcher).err());
                let error = error.map(|error| error.to_string());
                flows.insert(
                    peer,
                    with_config(peer, matched.is_some(), held, error.as_ref(), discovery.authority),
                );
                if let Some(matched) = matched {
                    apply(held, error.is_none(), own.role, matched);
                }
                let writer = held.config.writer;
                let reader = held.config.reader;
                let version = held.version;
                let error = error.unwrap_or_default();
                local.confirmations.push(Confirmation { writer, reader, version, missed_windows: 0, error });
            }
            // Traffic that was not admitted would break the promises to others on the channel.
            let is_barred = |other: &&mut Match| {
                let flow = &flows[&other.guid];
                flow.protection == Protection::Refused
                    || flow.protection == Protection::Pending && flow.schedule.is_none()
            };
            matches
                .iter_mut()
                .filter(|_| own.role == Role::Writer)
                .filter(is_barred)
                .for_each(|other| other.pace = None);
            match &local.handle {
                Handle::Writer(writer) => writer.set_matches(&matches),
                Handle::Reader(mailbox) => mailbox.post(matches),
            }
            local.status = summary(flows.into_values().collect(), mismatches, discovery.authority);
        }
        self.confirm();
    }

    /// Tells the CUC what has been applied, and of missed windows.
    pub(super) fn confirm(&mut self) {
        for (guid, local) in &self.locals {
            let missed_windows = local.handle.writer().map_or(0, |writer| writer.counters().missed_windows);
            // Where both ends are ours, the writer speaks for the two.
            let is_spoken_for =
                |reply: &&Confirmation| reply.writer != *guid && reply.writer.prefix == guid.prefix;
            for reply in local.confirmations.iter().filter(|reply| !is_spoken_for(reply)) {
                self.discovery.confirm(
                    key_of(reply.writer, reply.reader),
                    Confirmation { missed_windows, ..reply.clone() },
                );
            }
        }
    }
}

impl Handle {
    pub(super) fn writer(&self) -> Option<&Outgoing> {
        match self {
            Self::Writer(writer) => Some(writer),
            Self::Reader(_) => None,
        }
    }
}

fn apply(held: &Configured, fits: bool, role: Role, matched: &mut Match) {
    let Some(schedule) = &held.applied else { return };
    let chosen = schedule.shaping.and_then(|shaping| shaping.pace(schedule.latency_ns));
    matched.pace = matched.pace.map(|own| chosen.filter(|_| fits).unwrap_or(own));
    if role == Role::Writer {
        matched.address = schedule.destination;
        matched.schedule = Some(schedule.clone());
    }
}

/// The matches among the endpoints on a topic, and why the others are none.
fn judge_all(
    own: &EndpointData,
    others: &[&EndpointData],
    discovery: &Discovery,
    address: IpAddr,
) -> (Vec<Match>, Vec<(Guid, String)>) {
    let mut matches = Vec::new();
    let mut mismatches = Vec::new();
    for other in others.iter().filter(|other| other.role != own.role) {
        let Some(participant) = discovery.participants.get(&other.guid.prefix) else { continue };
        let life = discovery.lives.get(&other.guid).copied().unwrap_or_default();
        match matching::judge((own, discovery.own()), (other, participant), life, address) {
            Ok(found) if matches.len() < limits::MATCHES => matches.push(found),
            Ok(_) => mismatches.push((other.guid, Mismatch::TooMany.to_string())),
            Err(cause) => mismatches.push((other.guid, cause.to_string())),
        }
    }
    mismatches.truncate(limits::MATCHES);
    (matches, mismatches)
}

fn by_default(authority: Authority) -> (Protection, &'static str) {
    match authority {
        Authority::Cuc => (Protection::Pending, "waiting for the CUC"),
        Authority::StockServer => {
            (Protection::BestEffort, "there is no CUC: the discovery server is a stock one")
        }
        Authority::NoAnswer => (Protection::BestEffort, "there is no CUC: no discovery server answers"),
        Authority::Multicast => (Protection::BestEffort, "there is no CUC: discovery is by multicast"),
    }
}

fn without_config(peer: Guid, authority: Authority) -> FlowStatus {
    let (protection, reason) = by_default(authority);
    FlowStatus { peer, is_matched: true, protection, reason: reason.to_owned(), stream: None, schedule: None }
}

fn with_config(
    peer: Guid,
    is_matched: bool,
    held: &Configured,
    error: Option<&String>,
    authority: Authority,
) -> FlowStatus {
    let (protection, reason) = match error {
        Some(error) => (Protection::Refused, error.as_str()),
        None if authority == Authority::Cuc => (held.config.protection, &*held.config.reason),
        None if held.applied.is_some() => {
            (Protection::Pending, "the CUC no longer answers; the last schedule is kept")
        }
        None => by_default(authority),
    };
    let stream = Some(held.config.stream.clone()).filter(|name| !name.is_empty());
    FlowStatus {
        peer,
        is_matched,
        protection,
        reason: reason.to_owned(),
        stream,
        schedule: held.applied.clone(),
    }
}

fn summary(flows: Vec<FlowStatus>, mismatches: Vec<(Guid, String)>, authority: Authority) -> Status {
    let (protection, reason) = match flows.iter().min_by_key(|flow| (flow.protection, flow.reason.is_empty()))
    {
        Some(worst) => (worst.protection, worst.reason.as_str()),
        None if authority == Authority::Cuc => (Protection::Pending, "no other endpoint matches"),
        None => by_default(authority),
    };
    Status { protection, reason: reason.to_owned(), flows, mismatches }
}
