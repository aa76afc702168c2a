use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    BestEffort, GateList, MacAddress, Nanos, PortName, Recovery, Refusal, Reservation, Statistical, WeakLink,
    whole,
};

/// Other programs write plans too, so unknown fields are ignored.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Plan {
    pub streams: Vec<PlannedStream>,
    pub ports: Vec<GateList>,
    /// For each of `ports`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub best_effort: Vec<BestEffort>,
    /// Whose windows are where, so that later streams can be fitted around them. The verifier
    /// and the devices do not read it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reservations: Vec<Reservation>,
}

impl Plan {
    pub fn new(streams: Vec<PlannedStream>, ports: Vec<GateList>) -> Self {
        Self { streams, ports, best_effort: Vec::new(), reservations: Vec::new() }
    }

    pub fn stream(&self, name: &str) -> Option<&PlannedStream> {
        self.streams.iter().find(|stream| stream.name == name)
    }
}

/// One stream's entry in a plan.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "StreamEntry")]
#[non_exhaustive]
pub struct PlannedStream {
    pub name: String,
    pub outcome: Outcome,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    Admitted(Schedule),
    Refused(Refusal),
}

impl PlannedStream {
    pub fn new(name: String, outcome: Outcome) -> Self {
        Self { name, outcome }
    }

    /// `None` for a refused stream.
    pub fn schedule(&self) -> Option<&Schedule> {
        match &self.outcome {
            Outcome::Admitted(schedule) => Some(schedule),
            Outcome::Refused(_) => None,
        }
    }

    /// `None` for an admitted stream.
    pub fn refusal(&self) -> Option<&Refusal> {
        match &self.outcome {
            Outcome::Admitted(_) => None,
            Outcome::Refused(refusal) => Some(refusal),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schedule {
    pub offset_ns: Nanos,
    pub priority: u8,
    pub vid: u16,
    pub dest_mac: MacAddress,
    /// Egress ports, the talker's included.
    pub hops: Vec<Hop>,
    pub listeners: Vec<Guarantee>,
    /// Empty unless the stream is redundant.
    pub recovery: Vec<Recovery>,
    /// Empty unless the stream is redundant.
    pub single_points_of_failure: Vec<WeakLink>,
    /// For a stream that crosses a channel. All else is then about its wired part, and it may have no hops.
    pub statistical: Option<Box<Statistical>>,
}

impl Schedule {
    pub fn new(
        offset_ns: Nanos,
        priority: u8,
        vid: u16,
        dest_mac: MacAddress,
        hops: Vec<Hop>,
        listeners: Vec<Guarantee>,
    ) -> Self {
        Self {
            offset_ns,
            priority,
            vid,
            dest_mac,
            hops,
            listeners,
            recovery: Vec::new(),
            single_points_of_failure: Vec::new(),
            statistical: None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Hop {
    pub port: PortName,
    /// The member trees that use the port.
    #[serde(default = "first_member", deserialize_with = "whole::list")]
    pub members: Vec<u8>,
}

fn first_member() -> Vec<u8> {
    vec![0]
}

impl Hop {
    pub fn new(port: PortName, members: Vec<u8>) -> Self {
        Self { port, members }
    }
}

/// What no run exceeds at one listener.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Guarantee {
    pub name: String,
    pub latency_ns: Nanos,
    pub jitter_ns: Nanos,
}

impl Guarantee {
    pub fn new(name: String, latency_ns: Nanos, jitter_ns: Nanos) -> Self {
        Self { name, latency_ns, jitter_ns }
    }
}

/// A stream's entry in a plan: its schedule if it is admitted, and `reason` if it is not.
#[derive(Deserialize, ToSchema)]
struct StreamEntry {
    name: String,
    admitted: bool,
    offset_ns: Option<Nanos>,
    #[serde(default, deserialize_with = "whole::optional")]
    priority: Option<u8>,
    #[serde(default, deserialize_with = "whole::optional")]
    vid: Option<u16>,
    dest_mac: Option<MacAddress>,
    hops: Option<Vec<Hop>>,
    listeners: Option<Vec<Guarantee>>,
    #[serde(default)]
    recovery: Vec<Recovery>,
    #[serde(default)]
    single_points_of_failure: Vec<WeakLink>,
    statistical: Option<Box<Statistical>>,
    reason: Option<Refusal>,
}

impl TryFrom<StreamEntry> for PlannedStream {
    type Error = String;

    fn try_from(entry: StreamEntry) -> Result<Self, String> {
        let missing = |field: &str| format!("missing field `{field}`");
        let outcome = if entry.admitted {
            Outcome::Admitted(Schedule {
                offset_ns: entry.offset_ns.ok_or_else(|| missing("offset_ns"))?,
                priority: entry.priority.ok_or_else(|| missing("priority"))?,
                vid: entry.vid.ok_or_else(|| missing("vid"))?,
                dest_mac: entry.dest_mac.ok_or_else(|| missing("dest_mac"))?,
                hops: entry.hops.ok_or_else(|| missing("hops"))?,
                listeners: entry.listeners.ok_or_else(|| missing("listeners"))?,
                recovery: entry.recovery,
                single_points_of_failure: entry.single_points_of_failure,
                statistical: entry.statistical,
            })
        } else {
            Outcome::Refused(entry.reason.ok_or_else(|| missing("reason"))?)
        };
        Ok(Self { name: entry.name, outcome })
    }
}

impl Serialize for PlannedStream {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("name", &self.name)?;
        map.serialize_entry("admitted", &self.schedule().is_some())?;
        match &self.outcome {
            Outcome::Admitted(schedule) => {
                map.serialize_entry("offset_ns", &schedule.offset_ns)?;
                map.serialize_entry("priority", &schedule.priority)?;
                map.serialize_entry("vid", &schedule.vid)?;
                map.serialize_entry("dest_mac", &schedule.dest_mac)?;
                map.serialize_entry("hops", &schedule.hops)?;
                map.serialize_entry("listeners", &schedule.listeners)?;
                if schedule.hops.iter().any(|hop| hop.members != [0]) {
                    map.serialize_entry("recovery", &schedule.recovery)?;
                    map.serialize_entry("single_points_of_failure", &schedule.single_points_of_failure)?;
                }
                if let Some(statistical) = &schedule.statistical {
                    map.serialize_entry("statistical", statistical)?;
                }
            }
            Outcome::Refused(refusal) => map.serialize_entry("reason", refusal)?,
        }
        map.end()
    }
}

impl utoipa::PartialSchema for PlannedStream {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        StreamEntry::schema()
    }
}

impl ToSchema for PlannedStream {
    fn schemas(schemas: &mut Vec<(String, utoipa::openapi::RefOr<utoipa::openapi::Schema>)>) {
        StreamEntry::schemas(schemas);
    }
}
