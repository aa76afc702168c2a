//! The ledger as the API shows it.

use std::net::SocketAddr;
use std::time::Instant;

use serde::Serialize;
use takt_model::{Nanos, Stream, StreamAnswer};
use utoipa::ToSchema;

use super::error::{FlowError, GroupError};
use super::phase::ConfirmationReport;
use super::{Entry, Hold, Ledger};
use crate::flows::{FlowId, Needs, Protocol, Unmatched, is_housekeeping};
use crate::measure::Measured;
use crate::streams::{self, Edge};

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct FlowReport {
    #[serde(skip)]
    pub(crate) id: FlowId,
    /// `dds`, `someip`, or `udp` for a flow without discovery.
    #[schema(value_type = String, example = "dds")]
    pub(crate) protocol: Protocol,
    pub(crate) origin: FlowOrigin,
    /// For SOME/IP: service, instance and eventgroup, as in `0x1234.0x5678.0x4465`.
    pub(crate) topic: String,
    dds_domain: Option<u32>,
    /// The writer's `ip:port`; null if it announces no UDP locator.
    #[schema(value_type = Option<String>, example = "192.0.2.11:7411")]
    pub(crate) talker: Option<SocketAddr>,
    /// The reader's `ip:port`; null if it announces no UDP locator.
    #[schema(value_type = Option<String>, example = "192.0.2.10:7411")]
    pub(crate) listener: Option<SocketAddr>,
    /// The group to which it is sent; null if it goes to the listener alone.
    #[schema(value_type = Option<String>, example = "239.255.0.1:7401")]
    pub(crate) multicast: Option<SocketAddr>,
    pub(crate) talker_guid: String,
    pub(crate) listener_guid: String,
    #[serde(flatten)]
    pub(crate) needs: Needs,
    /// What was seen of its samples, with no margin.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) measured: Option<Measured>,
    /// The figures that its stream is made from; present once it has a measured period.
    #[serde(skip_serializing_if = "Option::is_none")]
    reserved: Option<Reserved>,
    /// Its needs as discovery and rules give them.
    #[serde(skip)]
    announced: Needs,
    /// Whether another topic goes to the same port, apart from the housekeeping of ROS 2.
    shares_port: bool,
    /// The name of its stream; null if it stays best effort.
    pub(super) stream: Option<String>,
    pub(super) answer: Option<StreamAnswer>,
    /// Why it has no admitted stream.
    pub(super) reason: Option<String>,
    /// Hints that were ignored, and what weakens the guarantee.
    pub(super) warnings: Vec<String>,
    /// For a discovered flow with a stream.
    pub(super) timing: Option<FlowTiming>,
    /// Null without network first.
    pub(super) network_first: Option<HoldReport>,
    /// One for each end that is a Takt endpoint.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    confirmations: Vec<ConfirmationReport>,
}

impl FlowReport {
    /// For a capture, whose streams nobody is asked for. What was announced is shown beside what was
    /// measured, and does not give way to it.
    pub(crate) fn without_a_cnc(self) -> Self {
        let is_announced = self.announced.period_ns.is_some() || self.reserved.is_none();
        Self {
            needs: if is_announced { self.announced } else { self.needs },
            reason: self.reason.filter(|_| self.stream.is_none()),
            timing: None,
            ..self
        }
    }
}

/// Each is stated, or else measured and given a margin.
#[derive(Debug, Serialize, ToSchema)]
struct Reserved {
    period_ns: Nanos,
    burst: u32,
    size: u32,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct HoldReport {
    pub(super) state: Hold,
    message: &'static str,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct UnmatchedReport {
    #[schema(value_type = String, example = "dds")]
    protocol: Protocol,
    topic: String,
    #[schema(value_type = Option<String>, example = "192.0.2.11:7411")]
    talker: Option<SocketAddr>,
    #[schema(value_type = Option<String>, example = "192.0.2.10:7411")]
    listener: Option<SocketAddr>,
    talker_guid: String,
    listener_guid: String,
    pub(super) reason: String,
}

#[derive(Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum FlowOrigin {
    /// Through the discovery server.
    Discovered,
    /// On an interface, or in a capture.
    Heard,
    /// From a FlowInfo.xml.
    Imported,
}

/// Counted from the arrival of the announcement that completed the flow.
#[derive(Debug, PartialEq, Eq, Serialize, ToSchema)]
pub(super) struct FlowTiming {
    /// Until the stream's request was ready.
    pub(super) identify_ns: Nanos,
    /// Until the CNC's answer was received.
    pub(super) total_ns: Option<Nanos>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct StaticReport {
    /// The name of its stream.
    stream: String,
    request: Stream,
    pub(super) answer: Option<StreamAnswer>,
    /// Why it has no admitted stream.
    pub(super) reason: Option<String>,
}

impl Ledger {
    pub(crate) fn flow_reports(&self) -> Vec<FlowReport> {
        let mut reports: Vec<_> =
            self.entries.iter().map(|(&id, entry)| self.flow_report(id, entry)).collect();
        reports.sort_by(|a, b| (&a.topic, a.talker, a.listener).cmp(&(&b.topic, b.talker, b.listener)));
        reports
    }

    pub(crate) fn unmatched_reports(&self) -> Vec<UnmatchedReport> {
        let report =
            |Unmatched { protocol, topic, talker, listener, mismatch }: &Unmatched| UnmatchedReport {
                protocol: *protocol,
                topic: topic.clone(),
                talker: talker.addresses.first().copied(),
                listener: listener.addresses.first().copied(),
                talker_guid: talker.guid.clone(),
                listener_guid: listener.guid.clone(),
                reason: mismatch.to_string(),
            };
        let mut reports: Vec<_> = self.unmatched.values().map(report).collect();
        reports.sort_by(|a, b| (&a.topic, a.talker, a.listener).cmp(&(&b.topic, b.talker, b.listener)));
        reports
    }

    pub(crate) fn static_reports(&self) -> Vec<StaticReport> {
        let report = |stream: &Stream| StaticReport {
            stream: stream.name.clone(),
            request: stream.clone(),
            answer: self.reservations.answer(&stream.name).cloned(),
            reason: match self.stations.as_ref().map(|stations| stream.validate(&stations.network)) {
                None => Some(self.why_no_network().to_string()),
                Some(Err(error)) => Some(format!("it does not suit the network: {error}")),
                Some(Ok(())) => self.obstacle(&stream.name),
            },
        };
        self.statics.iter().map(report).collect()
    }

    /// The name of the flow's stream, or why it has none.
    pub(super) fn stream_of<'a>(&'a self, entry: &'a Entry) -> Result<&'a String, FlowError<'a>> {
        if let Some(Err(error)) = &entry.route {
            return Err(FlowError::Route(error));
        }
        entry.traffic().map_err(FlowError::Traffic)?;
        if self.is_left_out(entry) {
            return Err(FlowError::LeftOut);
        }
        self.stream_at(entry).ok_or_else(|| self.why_no_network())?.as_ref().map_err(FlowError::Group)
    }

    /// Whether the stream on its port gives it no guarantee, so that the others can have theirs.
    pub(super) fn is_left_out(&self, entry: &Entry) -> bool {
        let group = entry.route().and_then(|route| self.groups.get(&route.udp()));
        group.is_some_and(|group| group.terms.left_out.contains(&entry.flow.topic))
    }

    /// The stream that the edge would put the flow's traffic into.
    pub(super) fn stream_at(&self, entry: &Entry) -> Option<&Result<String, GroupError>> {
        self.groups.get(&entry.route()?.udp())?.stream.as_ref()
    }

    fn flow_report(&self, id: FlowId, entry: &Entry) -> FlowReport {
        let flow = &entry.flow;
        let route = entry.route();
        let stream = self.stream_of(entry);
        let name = stream.as_ref().ok().copied();
        let since_arrival = |time: Option<Instant>| Some(Nanos::from(time?.duration_since(entry.arrived?)));
        let has_period = entry.measured.is_some_and(|measured| measured.period_ns.is_some());
        FlowReport {
            id,
            protocol: flow.protocol,
            origin: match entry.arrived {
                None => FlowOrigin::Imported,
                Some(_) if flow.is_heard => FlowOrigin::Heard,
                Some(_) => FlowOrigin::Discovered,
            },
            dds_domain: flow.dds_domain,
            multicast: flow.multicast,
            network_first: entry.hold.map(|state| HoldReport { state, message: state.meaning() }),
            confirmations: self.confirmations(id),
            topic: flow.topic.clone(),
            talker: route.map(|route| route.talker_address).or(flow.talker.addresses.first().copied()),
            listener: route.map(|route| route.listener_address).or(flow.listener.addresses.first().copied()),
            talker_guid: flow.talker.guid.clone(),
            listener_guid: flow.listener.guid.clone(),
            needs: entry.needs,
            measured: entry.measured,
            shares_port: self.shares_port(entry),
            reserved: entry.traffic().ok().filter(|_| has_period).map(|(period_ns, size)| Reserved {
                period_ns,
                burst: entry.needs.burst,
                size,
            }),
            announced: flow.needs,
            stream: name.cloned(),
            answer: name.and_then(|name| self.reservations.answer(name)).cloned(),
            reason: stream.map_or_else(|error| Some(error.to_string()), |name| self.obstacle(name)),
            warnings: self.warnings(entry),
            timing: name
                .and(since_arrival(entry.request_ready))
                .map(|identify_ns| FlowTiming { identify_ns, total_ns: since_arrival(entry.answered) }),
        }
    }

    fn shares_port(&self, entry: &Entry) -> bool {
        let group = entry.route().and_then(|route| self.groups.get(&route.udp()));
        group.is_some_and(|group| group.has_several_topics) && !is_housekeeping(&entry.flow.topic)
    }

    fn warnings(&self, entry: &Entry) -> Vec<String> {
        let mut warnings = entry.flow.warnings.clone();
        if entry.exceeds_its_statement() {
            warnings.push("it sends more than its stated period and size allow".to_owned());
        }
        let (Some(route), Some(Ok(name))) = (entry.route(), self.stream_at(entry)) else { return warnings };
        if entry.traffic().is_err() || self.is_left_out(entry) {
            warnings.push(format!("it has the addresses and port of stream {name}, and uses up room there"));
            return warnings;
        }
        let is_at_bridge = self.edge_of(&route.talker) == Edge::Bridge;
        if is_at_bridge && streams::is_fragmented(&entry.flow, &entry.needs, route.listener_address.is_ipv4())
        {
            warnings.push(streams::FRAGMENT_WARNING.to_owned());
        }
        let group = self.groups.get(&route.udp());
        warnings.extend(
            group.and_then(|group| self.wrong_mac(group, &route.listener)).map(|wrong| wrong.to_string()),
        );
        let unsized_flows = group.map_or(0, |group| group.terms.unsized_flows);
        if unsized_flows > 0 {
            warnings.push(format!(
                "flows without a period or a size share its port ({unsized_flows}), and may take its room"
            ));
        }
        if group.is_some_and(|group| group.terms.has_short_repairs) {
            warnings.push("its frames have room for only two repairs at once".to_owned());
        }
        let granted = self.reservations.request(name).map(Stream::latency_bound);
        if let Some(granted) = granted.filter(|&granted| Some(granted) > entry.needs.latency_ns) {
            warnings.push(format!("its latency bound is {granted}, because slower flows share its stream"));
        }
        warnings
    }

    pub(super) fn obstacle(&self, name: &str) -> Option<String> {
        let obstacle = self.reservations.obstacle(name)?;
        let is_unanswered = self.reservations.answer(name).is_none();
        Some(self.why_cnc_is_away().filter(|_| is_unanswered).map_or(obstacle, |away| away.to_string()))
    }

    pub(super) fn why_cnc_is_away(&self) -> Option<FlowError<'_>> {
        self.cnc_away.as_deref().map(FlowError::CncAway)
    }

    pub(super) fn why_no_network(&self) -> FlowError<'_> {
        self.why_cnc_is_away().unwrap_or(FlowError::NoNetwork)
    }
}
