//! What a stream's figures rest on, and what becomes of the frames that exceed them.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use crate::case;

/// Where a period, a burst or a size comes from, from the firmest to the weakest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Origin {
    /// An operator or the application has said so.
    #[default]
    Stated,
    /// It was seen in the traffic.
    Measured,
    /// Takt has guessed it, as a period from a deadline.
    Assumed,
}

impl Origin {
    pub(crate) fn is_stated(&self) -> bool {
        *self == Self::Stated
    }
}

impl<'de> Deserialize<'de> for Origin {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let place = case::keyword(deserializer, &["stated", "measured", "assumed"])?;
        Ok([Self::Stated, Self::Measured, Self::Assumed][place])
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Stated => "stated",
            Self::Measured => "measured",
            Self::Assumed => "assumed",
        })
    }
}

/// What the edge does with a frame that is larger, or comes sooner, than its stream allows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Excess {
    /// It is discarded. This is the default.
    #[default]
    Drop,
    /// It travels on as best effort. Only a Linux agent at the talker's station can do that.
    Demote,
}

impl Excess {
    /// Whether it is the default, which files leave out.
    pub fn is_drop(&self) -> bool {
        *self == Self::Drop
    }
}

impl<'de> Deserialize<'de> for Excess {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok([Self::Drop, Self::Demote][case::keyword(deserializer, &["drop", "demote"])?])
    }
}

/// What has become of one stream's frames.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct FrameCounters {
    /// Those that the filter let into the stream.
    pub passed: u64,
    /// Those that exceeded it, and went on as best effort.
    pub demoted: u64,
    /// Those that exceeded it and were dropped, and those of `overflowed`.
    pub dropped: u64,
    /// Those that the filter had passed, and that found a queue full.
    #[serde(default)]
    pub overflowed: u64,
}
