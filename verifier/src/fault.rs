//! What the verifier reports.

use std::fmt;

use takt_model::PortName;

use crate::claims::BrokenBound;
use crate::devices::DeviceFault;
use crate::listing::ListingFault;
use crate::port::QueueFault;
use crate::radio::RadioFault;
use crate::resources::Shortage;
use crate::settings::SettingFault;
use crate::shaped::ShaperFault;
use crate::stream::ScheduleFault;

/// One way in which a plan does not hold.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// What is at fault.
    pub place: Place,
    /// What is wrong with it.
    pub cause: Cause,
}

impl Fault {
    pub(crate) fn new(place: Place, cause: impl Into<Cause>) -> Self {
        Self { place, cause: cause.into() }
    }

    /// The faults to report, of those that each [`Method`](crate::Method) has found. The fine one mostly
    /// says more, but a method that has proven all but the bridges' room has come closer.
    pub fn more_telling(coarse: Vec<Self>, fine: Vec<Self>) -> Vec<Self> {
        let lacks_only_room =
            |faults: &[Self]| faults.iter().all(|fault| matches!(fault.cause, Cause::Shortage(_)));
        if coarse.is_empty() || lacks_only_room(&coarse) && !lacks_only_room(&fine) { coarse } else { fine }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.place, self.cause)
    }
}

/// A part of a scenario. Parts of different kinds may have the same name.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Place {
    /// The stream of this name.
    Stream(String),
    /// An egress port, with its gate list.
    Port(PortName),
    /// The bridge or station of this name.
    Node(String),
    /// The radio channel of this name.
    Channel(String),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stream(name) | Self::Node(name) | Self::Channel(name) => name.fmt(f),
            Self::Port(name) => name.fmt(f),
        }
    }
}

/// The check that a plan fails, with what that check found.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The plan does not list what the scenario has.
    #[error(transparent)]
    Listing(#[from] ListingFault),
    /// A stream's route or terms do not suit its request.
    #[error(transparent)]
    Schedule(#[from] ScheduleFault),
    /// A gate list is malformed, or its device cannot hold it.
    #[error(transparent)]
    Device(#[from] DeviceFault),
    /// A port does not pass its streams within any bound.
    #[error(transparent)]
    Queue(#[from] QueueFault),
    /// This port would not pass the stream even if no other stream used it.
    #[error("at {0}, {1}")]
    Alone(PortName, QueueFault),
    /// A worst case exceeds a promise or a deadline.
    #[error(transparent)]
    Bound(#[from] BrokenBound),
    /// The streams need more memory or entries than a bridge has.
    #[error(transparent)]
    Shortage(#[from] Shortage),
    /// A recovery function or a stream gate does not suit the frames.
    #[error(transparent)]
    Setting(#[from] SettingFault),
    /// A shaper is missing, or its setting does not suit its link or its stream.
    #[error(transparent)]
    Shaper(#[from] ShaperFault),
    /// A statistical bound does not hold.
    #[error(transparent)]
    Radio(#[from] RadioFault),
}
