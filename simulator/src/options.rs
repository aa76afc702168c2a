use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use takt_model::{InputError, Nanos, PortName};

use crate::error::between;
use crate::{Load, limits};

/// The conditions of a simulation.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// Picks the random choices; 0 by default. The same seed gives the same report.
    pub seed: u64,
    /// The first run is nominal: true clocks, full releases and the longest processing. The others
    /// are disturbed, each with its own clock errors.
    pub runs: u32,
    /// How long talkers send in each run. `None` fits it to the hyperperiod and the traffic.
    pub duration: Option<Nanos>,
    /// Whether the ports obey the plan's gate lists, as they do by default.
    pub gates: Gates,
    /// The best-effort flows that run beside the streams; none by default.
    pub load: Load,
    /// Scales the rates of the load's flows so that they add up to this.
    pub mbps: Option<u32>,
    /// The frames that queue 0 of a port holds.
    pub queue_frames: u32,
    /// The links that fail in each run; none by default.
    pub cuts: Vec<Cut>,
    /// Streams whose first nominal release is recorded in [`Report::trace`](crate::Report::trace).
    pub trace: Vec<String>,
    /// The streams without windows at which further runs aim the other talkers; any of them if it is empty.
    pub aim: Vec<String>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            runs: 10,
            duration: None,
            gates: Gates::On,
            load: Load::default(),
            mbps: None,
            queue_frames: 256,
            cuts: Vec::new(),
            trace: Vec::new(),
            aim: Vec::new(),
        }
    }
}

impl Options {
    pub(crate) fn validate(&self) -> Result<(), InputError> {
        between("runs", self.runs.into(), 1, limits::RUNS)?;
        between("queue_frames", self.queue_frames.into(), 1, limits::QUEUE_FRAMES)?;
        let longest = takt_model::limits::TIME;
        match self.duration.filter(|duration| !(Nanos(1)..=longest).contains(duration)) {
            Some(wrong) => {
                Err(InputError::new("duration", format!("{wrong} is not between 1 ns and {longest}")))
            }
            None => Ok(()),
        }
    }
}

/// How every port picks its next frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Gates {
    /// Strict priority behind the plan's gate lists, with its shapers.
    On,
    /// Strict priority with all gates open, and no shapers.
    Priority,
    /// No gates and no priorities: all frames share queue 0.
    Off,
}

impl Gates {
    fn name(self) -> &'static str {
        match self {
            Self::On => "on",
            Self::Priority => "priority",
            Self::Off => "off",
        }
    }
}

impl FromStr for Gates {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut all = [Self::On, Self::Priority, Self::Off].into_iter();
        all.find(|gates| gates.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| "expected on, priority or off".to_owned())
    }
}

impl fmt::Display for Gates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A link that fails in both directions.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cut {
    /// Either end.
    pub port: PortName,
    /// Counted from the start of each run.
    pub from: Nanos,
}

impl Cut {
    /// With `Nanos(0)`, the link is down throughout.
    pub fn new(port: PortName, from: Nanos) -> Self {
        Self { port, from }
    }
}
