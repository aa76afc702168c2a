//! Table 2: from QoS policies, hints and rules to what a flow needs.

use std::time::Duration;

use serde::Serialize;
use takt_dds::EndpointData;
use takt_model::{Fraction, Nanos};
use utoipa::ToSchema;

use super::Hints;
use crate::events::Endpoint;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
pub(crate) struct Needs {
    pub(crate) period_ns: Option<Nanos>,
    /// Bytes of the serialized sample.
    pub(crate) size: Option<u32>,
    pub(crate) latency_ns: Option<Nanos>,
    pub(crate) jitter_ns: Option<Nanos>,
    /// The planner chooses if it is null.
    pub(crate) priority: Option<u8>,
    /// The planner chooses if it is null.
    pub(crate) vid: Option<u16>,
    pub(crate) reliable: bool,
    /// If it is null, a reliable flow gets two members where there is a second path.
    pub(crate) redundancy: Option<u8>,
    pub(crate) time_aware: bool,
    /// Whether samples carry a key hash.
    pub(crate) keyed: bool,
    /// For W2RP: the share of the samples that may miss their deadline.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) miss_rate: Option<Fraction>,
}

impl Needs {
    pub(crate) fn new(stated: Hints, reliable: bool, keyed: bool) -> Self {
        Self {
            period_ns: stated.period_ns,
            size: stated.size,
            latency_ns: stated.latency_ns.filter(|latency| latency.0 > 0).or(stated.period_ns),
            jitter_ns: stated.jitter_ns,
            priority: stated.priority.filter(|&priority| priority > 0),
            vid: stated.vid,
            reliable,
            redundancy: stated.redundancy,
            time_aware: stated.time_aware.unwrap_or(false),
            keyed,
            miss_rate: stated.miss_rate,
        }
    }

    /// `vid` is the one that the partitions name. Also returns the warnings.
    pub(super) fn of_pair(
        writer: &Endpoint,
        reader: &Endpoint,
        vid: Option<u16>,
        rule: Hints,
    ) -> (Self, Vec<String>) {
        let mut warnings = Vec::new();
        let [(writer_own, writer_inherited), (reader_own, reader_inherited)] =
            [("writer", writer), ("reader", reader)].map(|(side, end)| hints_of(end, side, &mut warnings));
        let hinted = rule
            .or(Hints::of_pair(writer_own, reader_own))
            .or(Hints::of_pair(writer_inherited, reader_inherited));
        let (writer, reader) = (&*writer.data, &*reader.data);
        let priority = u8::try_from(writer.qos.transport_priority).ok().filter(|&priority| priority <= 7);
        if priority.or(hinted.priority).is_none() {
            let stated = writer.qos.transport_priority;
            warnings.push(format!("the writer's transport priority is ignored: {stated} is not from 0 to 7"));
        }
        let policies = Hints {
            priority,
            vid,
            period_ns: finite(writer.qos.deadline),
            latency_ns: finite(reader.qos.latency_budget),
            size: writer.max_sample_bytes.filter(|_| !is_ros(writer)),
            ..Hints::default()
        };
        (Self::new(hinted.or(policies), reader.qos.reliable, writer.guid.entity.is_keyed()), warnings)
    }
}

/// Those of its user data, and those of its participant.
fn hints_of(endpoint: &Endpoint, side: &str, warnings: &mut Vec<String>) -> (Hints, Hints) {
    let properties =
        endpoint.participant.properties.iter().map(|(key, value)| (key.as_str(), value.as_str()));
    let sources = [
        ("user data", Hints::from_user_data(&endpoint.data.qos.user_data)),
        ("properties", Hints::from_pairs(properties)),
    ];
    let hints = sources.map(|(source, (hints, faults))| {
        warnings.extend(faults.iter().map(|fault| format!("ignored in the {side}'s {source}: {fault}")));
        hints
    });
    hints.into()
}

fn finite(duration: Duration) -> Option<Nanos> {
    (duration != Duration::ZERO && duration != Duration::MAX).then(|| duration.into())
}

/// ROS 2 types may be unbounded, and then announce too little.
fn is_ros(writer: &EndpointData) -> bool {
    writer.type_name.contains("::dds_::")
}
