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
    Losing {
        /// The share of the beacons that it loses, from 0 to 1.
        down: f64,
        /// The share of its own messages that are lost, from 0 to 1.
        up: f64,
    },
    /// Its program has ended. The next condition starts it again.
    Crashed,
}

/// What runs on every station.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Application {
    /// Each station joins, and multicasts after pauses of up to this long. `None` draws each resiliency.
    Chatter {
        /// The longest time between two tries to multicast.
        pause: Duration,
        /// That of each message; OD at most.
        resiliency: Option<u8>,
    },
    /// So many vehicles come down each road, one after the other.
    Crossing {
        /// The vehicles of each road.
        passages: u8,
    },
}

/// All that a simulation depends on. Station n uses road n, and times are nanoseconds from the start.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Setup {
    /// The access point's settings.
    pub parameters: Parameters,
    /// What the stations do with the group.
    pub application: Application,
    /// For each station, its conditions with the times at which they begin. Before the first it is crashed.
    pub stations: Vec<Vec<(u64, Condition)>>,
    /// The times in which the access point is down. After each it starts anew.
    pub outages: Vec<Range<u64>>,
    /// The most that a clock runs fast or slow.
    pub drift_ppm: u16,
    /// With a rate, a message takes its time on an 802.11 radio. Without, any time up to δ_m.
    pub mbps: Option<u16>,
    /// A crossing ends sooner, once all have crossed.
    pub duration: Duration,
    /// Picks the losses, the delays, the clocks and the applications' choices.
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

    /// Runs it to its end, as fast as it can. It fails if a figure is out of range.
    pub fn run(&self) -> Result<History, Error> {
        self.parameters.validate()?;
        within("stations", self.stations.len(), 1..=self.parameters.roads.into())?;
        within("drift", self.drift_ppm, 0..=400)?;
        within("the rate", self.mbps.unwrap_or(1), 1..=u16::MAX)?;
        within("the duration", self.duration, Duration::ZERO..=Duration::from_secs(86_400))?;
        world::run(self)
    }
}

/// What has happened in a simulation.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct History {
    /// In the order of the true time, which no station knows.
    pub records: Vec<Record>,
    /// When the run ended, in nanoseconds of true time.
    pub end: u64,
    /// The most that a member's clock has differed from the access point's, once it had 16 references.
    pub clock_error: Duration,
    /// How often a member's clock was behind its last reading.
    pub steps_back: u64,
}

/// One thing that has happened at one station.
#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    /// In nanoseconds of true time from the start.
    pub time: u64,
    /// Its id, which is also its place in [`Setup::stations`].
    pub station: MemberId,
    /// What it did, or was told.
    pub happening: Happening,
}

/// What a [`Record`] tells of.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Happening {
    /// The station's member has taken a message to multicast.
    Sent {
        /// The message. It starts with the station's id and a count, so no other is the same.
        payload: Vec<u8>,
        /// How many more times it may be tried on each of its two ways.
        resiliency: u8,
    },
    /// The member has given its application this event.
    Delivered(Event),
    /// The station's program has ended.
    Crashed,
    /// A vehicle is at the marking.
    Approached,
    /// It has computed these turns for the situation of that instant.
    Scheduled {
        /// That of the situation, in the group's time.
        instant: u64,
        /// Each vehicle with the time for which the crossing is its own, in the group's time.
        turns: Vec<(MemberId, Range<u64>)>,
    },
    /// Whenever its speed or its place changes.
    Moved(Motion),
}
