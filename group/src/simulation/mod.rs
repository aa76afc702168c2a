//! A group in virtual time. A [`Setup`] always gives the same [`History`].

mod applications;
mod losses;
mod world;

use std::ops::Range;
use std::time::Duration;

use crate::crossing::Motion;
use crate::parameters::within;
use crate::{Error, Event, MemberId, Parameters};

/// What befalls one station's link, or the station.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Condition {
    /// This share of the messages is lost, but never so that the station is not valid (Definition 1).
    WithinOd(f64),
    /// These shares of what it should hear, and of what it sends.
    Losing { down: f64, up: f64 },
    /// Its program has ended. The next condition starts it again.
    Crashed,
}

#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Application {
    /// Each station joins, and multicasts after pauses of up to this long. `None` draws each resiliency.
    Chatter { pause: Duration, resiliency: Option<u8> },
    /// So many vehicles come down each road, one after the other.
    Crossing { passages: u8 },
}

/// Station n uses road n.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    pub parameters: Parameters,
    pub application: Application,
    /// For each station, its conditions with the times at which they begin. Before the first it is crashed.
    pub stations: Vec<Vec<(u64, Condition)>>,
    /// The access point then starts anew.
    pub outages: Vec<Range<u64>>,
    /// The most that a clock runs fast or slow.
    pub drift_ppm: u16,
    /// With a rate, a message takes its time on an 802.11 radio. Without, any time up to δ_m.
    pub mbps: Option<u16>,
    /// A crossing ends sooner, once all have crossed.
    pub duration: Duration,
    pub seed: u64,
}

impl Setup {
    /// All stations start at once, and lose nothing.
    pub fn new(parameters: Parameters, application: Application, duration: Duration) -> Self {
        let stations = vec![vec![(0, Condition::WithinOd(0.0))]; parameters.roads.into()];
        Self {
            parameters,
            application,
            stations,
            outages: Vec::new(),
            drift_ppm: 100,
            mbps: None,
            duration,
            seed: 0,
        }
    }

    /// # Errors
    /// If a figure is out of range.
    pub fn run(&self) -> Result<History, Error> {
        self.parameters.validate()?;
        within("stations", self.stations.len(), 1..=self.parameters.roads.into())?;
        within("drift", self.drift_ppm, 0..=400)?;
        within("the rate", self.mbps.unwrap_or(1), 1..=u16::MAX)?;
        within("the duration", self.duration, Duration::ZERO..=Duration::from_secs(86_400))?;
        world::run(self)
    }
}

/// In the order of the true time, which no station knows.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct History {
    pub records: Vec<Record>,
    pub end: u64,
    /// The most that a member's clock has differed from the access point's, once it had 16 references.
    pub clock_error: Duration,
    /// How often a member's clock was behind its last reading.
    pub steps_back: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    pub time: u64,
    pub station: MemberId,
    pub happening: Happening,
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Happening {
    Sent {
        payload: Vec<u8>,
        resiliency: u8,
    },
    Delivered(Event),
    Crashed,
    /// A vehicle is at the marking.
    Approached,
    /// It has computed these turns for the situation of that instant.
    Scheduled {
        instant: u64,
        turns: Vec<(MemberId, Range<u64>)>,
    },
    /// Whenever its speed or its place changes.
    Moved(Motion),
}
