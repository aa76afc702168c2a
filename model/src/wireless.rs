//! Shared radio channels, and the statistical bounds of the streams that cross them.

use std::borrow::Cow;
use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Nanos, Network, Plan, PlannedStream, Scenario, Schedule, Stream, whole};

/// A number from 0 to 1, to twelve places.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
#[serde(try_from = "f64", into = "f64")]
#[schema(value_type = f64)]
pub struct Fraction(u64);

impl Fraction {
    /// The largest value: all, or 100%.
    pub const ONE: Self = Self(1_000_000_000_000);

    /// The nearest that is no less, or one.
    pub fn at_least(value: f64) -> Self {
        Self((value.clamp(0.0, 1.0) * Self::ONE.0 as f64).ceil() as u64)
    }

    /// Its value, from 0.0 to 1.0.
    pub fn get(self) -> f64 {
        self.0 as f64 / Self::ONE.0 as f64
    }
}

impl TryFrom<f64> for Fraction {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        let parts = (0.0..=1.0).contains(&value).then(|| (value * Self::ONE.0 as f64).round() as u64);
        parts.map(Self).ok_or_else(|| format!("{value} is not from 0 to 1; write 2% as 0.02"))
    }
}

impl From<Fraction> for f64 {
    fn from(fraction: Fraction) -> Self {
        fraction.get()
    }
}

/// In percent, to three digits.
impl std::fmt::Display for Fraction {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let places = 12u32.saturating_sub(self.0.max(1).ilog10()).min(10) as usize;
        let digits = format!("{:.places$}", 100.0 * self.get());
        write!(
            f,
            "{}%",
            if places > 0 { digits.trim_end_matches('0').trim_end_matches('.') } else { &digits }
        )
    }
}

/// A radio channel with CSMA/CA and no retries in its MAC.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Channel {
    /// The name by which a plan refers to it.
    pub name: String,
    /// The station that forwards between the radio and the wire.
    pub access_point: String,
    /// Those that are reached by radio.
    pub stations: Vec<String>,
    /// The radio's data rate, in Mb/s.
    #[serde(deserialize_with = "whole::number")]
    pub mbps: u32,
    /// A frame's mean wait for the channel while none of these streams sends.
    pub arbitration_ns: Nanos,
    /// After the radio's own error correction.
    pub bit_error_rate: Fraction,
    /// The most of its time that all streams together may take.
    #[serde(default = "half")]
    pub max_airtime: Fraction,
    /// A reader's time from a fragment to its reply.
    #[serde(default = "usual_reply_delay")]
    pub reply_delay_ns: Nanos,
}

fn half() -> Fraction {
    Fraction(Fraction::ONE.0 / 2)
}

fn usual_reply_delay() -> Nanos {
    Nanos(500_000)
}

/// How a stream crosses its channel with W2RP. Its bound holds for most samples, and is no guarantee.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Statistical {
    /// The name of the radio channel that it crosses.
    pub channel: String,
    /// From the write to the whole sample at the listener, the wired part included.
    pub latency_ns: Nanos,
    /// The most of its samples that take longer or never come, in the long run.
    pub miss_rate: Fraction,
    /// The bytes of the sample that each fragment carries.
    #[serde(deserialize_with = "whole::number")]
    pub fragment_bytes: u16,
    /// The least time between two fragments.
    pub shaping_ns: Nanos,
    /// From a fragment's arrival over the radio until its reply is ready for the radio.
    pub reply_delay_ns: Nanos,
    /// Its share of the channel's time, replies included.
    pub airtime: Fraction,
}

impl Statistical {
    /// What a fragment's frame has besides: Ethernet with its tag, IPv6, UDP, RTPS with a key, and the HEARTBEAT_FRAG.
    pub const FRAME_OVERHEAD: u32 = 22 + 40 + 8 + 20 + 12 + 36 + 24 + 32;

    /// With zero for its bound, its reply delay and its airtime.
    pub fn new(channel: String, fragment_bytes: u16, shaping_ns: Nanos) -> Self {
        let (latency_ns, miss_rate, reply_delay_ns, airtime) = Default::default();
        Self { channel, latency_ns, miss_rate, fragment_bytes, shaping_ns, reply_delay_ns, airtime }
    }

    /// What the wired part may add to a fragment's way.
    pub fn wired_latency(&self) -> Nanos {
        Nanos(self.shaping_ns.0.div_ceil(2))
    }
}

impl Network {
    /// The one on which `station` is reached by radio.
    pub fn channel_of(&self, station: &str) -> Option<&Channel> {
        self.channels.iter().find(|channel| channel.stations.iter().any(|name| name == station))
    }
}

impl Stream {
    /// The one that it crosses, if it is a stream of samples.
    pub fn channel<'a>(&self, network: &'a Network) -> Option<&'a Channel> {
        self.sample_bytes?;
        [&self.talker].into_iter().chain(&self.listeners).find_map(|end| network.channel_of(end))
    }

    /// The talker and the listener of its way between the access point and its wired end, if it has one.
    pub fn wired_ends<'a>(&'a self, channel: &'a Channel) -> Option<(&'a String, &'a String)> {
        let wired =
            |end: &'a String| if channel.stations.contains(end) { &channel.access_point } else { end };
        Some((wired(&self.talker), wired(self.listeners.first()?)))
            .filter(|(talker, listener)| talker != listener)
    }

    /// The ordinary stream that carries its fragments on that way.
    pub fn wired_part(&self, channel: &Channel, statistical: &Statistical) -> Option<Self> {
        let (talker, listener) = self.wired_ends(channel)?;
        Some(Self {
            talker: talker.clone(),
            listeners: vec![listener.clone()],
            frame_bytes: u32::from(statistical.fragment_bytes) + Statistical::FRAME_OVERHEAD,
            min_frame_bytes: Some(64),
            period_ns: statistical.shaping_ns,
            // The radio delays each fragment by another time, so two may come close together.
            frames: if *talker == self.talker { 1 } else { 2 },
            time_aware: false,
            max_latency_ns: Some(statistical.wired_latency()),
            sample_bytes: None,
            miss_rate: None,
            ..self.clone()
        })
    }

    /// What the devices carry for it under `schedule`: itself, its wired part, or nothing.
    pub fn on_the_wire(&self, network: &Network, schedule: &Schedule) -> Option<Cow<'_, Self>> {
        match self.channel(network).zip(schedule.statistical.as_deref()) {
            Some((channel, statistical)) => self.wired_part(channel, statistical).map(Cow::Owned),
            None => Some(Cow::Borrowed(self)),
        }
    }
}

impl Scenario {
    /// The scenario and the plan without their radios, for what knows only wires.
    pub fn wired<'a>(&'a self, plan: &'a Plan) -> (Cow<'a, Self>, Cow<'a, Plan>) {
        if self.network.channels.is_empty() {
            return (Cow::Borrowed(self), Cow::Borrowed(plan));
        }
        let (mut scenario, mut wired) = (self.clone(), plan.clone());
        let schedules: HashMap<_, _> =
            plan.streams.iter().map(|entry| (&entry.name, entry.schedule())).collect();
        let mut gone = std::collections::HashSet::new();
        scenario.streams.retain_mut(|stream| {
            if stream.sample_bytes.is_none() {
                return true;
            }
            let schedule = schedules
                .get(&stream.name)
                .copied()
                .flatten()
                .filter(|schedule| schedule.statistical.is_some());
            match schedule
                .and_then(|schedule| Some(stream.on_the_wire(&self.network, schedule)?.into_owned()))
            {
                Some(part) => *stream = part,
                None => _ = gone.insert(stream.name.clone()),
            }
            stream.sample_bytes.is_none()
        });
        wired.streams.retain(|PlannedStream { name, .. }| !gone.contains(name));
        scenario.network.channels.clear();
        (Cow::Owned(scenario), Cow::Owned(wired))
    }
}
