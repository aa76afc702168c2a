use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    BestEffort, CreditShaper, GateList, MacAddress, Nanos, PortName, PortShapers, Preemption, Recovery,
    Refusal, Regulator, Reservation, Shaper, Statistical, WeakLink, whole,
};

/// The routes and offsets of a scenario's streams, and the gate lists that carry them. Other programs write
/// plans too, so unknown fields are ignored.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Plan {
    /// One entry for each stream of the scenario, admitted or not.
    pub streams: Vec<PlannedStream>,
    /// A gate list for each port in the `hops` of a stream with windows.
    pub ports: Vec<GateList>,
    /// The credit-based shapers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cbs: Vec<CreditShaper>,
    /// The token buckets of the asynchronous shapers, and of talkers that pace a stream.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ats: Vec<Regulator>,
    /// The ports that preempt frames.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub preemption: Vec<Preemption>,
    /// For each of `ports`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub best_effort: Vec<BestEffort>,
    /// Whose windows are where, so that later streams can be fitted around them. The stream gates of the
    /// first bridges follow from it, so the verifier checks it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reservations: Vec<Reservation>,
}

impl Plan {
    /// A plan of windows alone, without `best_effort` and `reservations`.
    pub fn new(streams: Vec<PlannedStream>, ports: Vec<GateList>) -> Self {
        Self { streams, ports, ..Self::default() }
    }

    /// Adds the entries of one port to `cbs` and `preemption`.
    pub fn add_shapers(&mut self, port: &PortName, shapers: &PortShapers) {
        let slopes = (0..).zip(shapers.idle_slopes_bps);
        self.cbs
            .extend(slopes.filter_map(|(queue, slope)| Some(CreditShaper::new(port.clone(), queue, slope?))));
        if shapers.preemptable != 0 {
            self.preemption.push(Preemption::new(port.clone(), shapers.preemptable));
        }
    }

    /// Finds a stream's entry by its exact name, in linear time.
    pub fn stream(&self, name: &str) -> Option<&PlannedStream> {
        self.streams.iter().find(|stream| stream.name == name)
    }
}

/// One stream's entry in a plan.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "StreamEntry")]
#[non_exhaustive]
pub struct PlannedStream {
    /// The stream's name in the scenario.
    pub name: String,
    /// In a file, this is `admitted` with the fields of the schedule, or with `reason`.
    pub outcome: Outcome,
}

/// What the planner has made of a stream.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// The plan carries it so.
    Admitted(Schedule),
    /// The plan has no room or no route for it.
    Refused(Refusal),
}

impl PlannedStream {
    /// The entry of the stream of this name.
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

/// When, where and with which header an admitted stream travels, and what it is promised.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schedule {
    /// The mechanism that carries it.
    pub shaper: Shaper,
    /// When a time-aware talker releases, within its period. Periods begin at multiples of `period_ns` from
    /// the PTP epoch.
    pub offset_ns: Nanos,
    /// From 1 to 7: the PCP of its frames, and their queue on every hop.
    pub priority: u8,
    /// The VLAN of its frames.
    pub vid: u16,
    /// The destination address of its frames. No other stream has the same `vid` and `dest_mac`.
    pub dest_mac: MacAddress,
    /// Egress ports, the talker's included.
    pub hops: Vec<Hop>,
    /// What each listener is promised.
    pub listeners: Vec<Guarantee>,
    /// The places where copies of a frame meet. Empty unless the stream is redundant.
    pub recovery: Vec<Recovery>,
    /// The links whose failure cuts a listener off. Empty unless the stream is redundant.
    pub single_points_of_failure: Vec<WeakLink>,
    /// For a stream that crosses a channel. All else is then about its wired part, and it may have no hops.
    pub statistical: Option<Box<Statistical>>,
}

impl Schedule {
    /// A schedule with windows, and without recovery functions, single points of failure, or a radio.
    pub fn new(
        offset_ns: Nanos,
        priority: u8,
        vid: u16,
        dest_mac: MacAddress,
        hops: Vec<Hop>,
        listeners: Vec<Guarantee>,
    ) -> Self {
        Self {
            shaper: Shaper::Gates,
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

/// An egress port on a stream's route.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Hop {
    /// The port by which the frames leave a node.
    pub port: PortName,
    /// The member trees that use the port, from 0; `[0]` if absent. A port of several sends the first copy of
    /// a frame, and drops the others.
    #[serde(default = "first_member", deserialize_with = "whole::list")]
    pub members: Vec<u8>,
}

fn first_member() -> Vec<u8> {
    vec![0]
}

impl Hop {
    /// A stream without redundancy has the one member 0.
    pub fn new(port: PortName, members: Vec<u8>) -> Self {
        Self { port, members }
    }
}

/// What no run exceeds at one listener.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Guarantee {
    /// The listener's node.
    pub name: String,
    /// The longest time from a release to the end of its last frame at this listener.
    pub latency_ns: Nanos,
    /// How far the latency of the nth frame of a release may vary, link failures included.
    pub jitter_ns: Nanos,
}

impl Guarantee {
    /// The promise to the listener of this name.
    pub fn new(name: String, latency_ns: Nanos, jitter_ns: Nanos) -> Self {
        Self { name, latency_ns, jitter_ns }
    }
}

/// A stream's entry in a plan: its schedule if it is admitted, and `reason` if it is not.
#[derive(Deserialize, ToSchema)]
struct StreamEntry {
    /// The stream's name in the scenario.
    name: String,
    /// Whether the plan carries the stream.
    admitted: bool,
    /// The mechanism that carries it; `gates` if absent.
    #[serde(default)]
    shaper: Shaper,
    /// When a time-aware talker releases, within its period. Periods begin at multiples of `period_ns` from
    /// the PTP epoch.
    offset_ns: Option<Nanos>,
    /// From 1 to 7: the PCP of its frames, and their queue on every hop.
    #[serde(default, deserialize_with = "whole::optional")]
    priority: Option<u8>,
    /// The VLAN of its frames.
    #[serde(default, deserialize_with = "whole::optional")]
    vid: Option<u16>,
    /// The destination address of its frames. No other stream has the same `vid` and `dest_mac`.
    dest_mac: Option<MacAddress>,
    /// The egress ports of its route, the talker's included.
    hops: Option<Vec<Hop>>,
    /// What each listener is promised.
    listeners: Option<Vec<Guarantee>>,
    /// For a redundant stream: the places where copies of a frame meet.
    #[serde(default)]
    recovery: Vec<Recovery>,
    /// For a redundant stream: the links whose failure cuts a listener off.
    #[serde(default)]
    single_points_of_failure: Vec<WeakLink>,
    /// For a stream over a radio: its bound, which is no guarantee. `hops` and `listeners` are then those of
    /// its wired part.
    statistical: Option<Box<Statistical>>,
    /// Why it is refused.
    reason: Option<Refusal>,
}

impl TryFrom<StreamEntry> for PlannedStream {
    type Error = String;

    fn try_from(entry: StreamEntry) -> Result<Self, String> {
        let missing = |field: &str| format!("missing field `{field}`");
        let outcome = if entry.admitted {
            Outcome::Admitted(Schedule {
                shaper: entry.shaper,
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
                if !schedule.shaper.has_windows() {
                    map.serialize_entry("shaper", &schedule.shaper)?;
                }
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
