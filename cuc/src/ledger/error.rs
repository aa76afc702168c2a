//! Why traffic has no stream. The API shows these texts as a flow's `reason`.

use std::time::Duration;

use takt_model::{InputError, MacAddress};

use crate::streams::{RouteError, Withheld};

/// Why the flows to one port get no stream, although they have figures.
#[derive(Debug, thiserror::Error)]
pub(super) enum GroupError {
    #[error(transparent)]
    Withheld(Withheld),
    #[error("its stream would be invalid: {0}")]
    Invalid(InputError),
    #[error("a static flow has the same name, or the same addresses and port")]
    SameAsStatic,
    #[error(
        "withheld: a reader in its multicast group is outside any station, and the stream's tree would not \
         reach that reader"
    )]
    Strays,
    #[error("withheld: {0}")]
    WrongMac(WrongMac),
    #[error(
        "withheld: the bursts to its port have overflowed a bridge's queue; run an agent at the talker, or \
         give the reader of the large samples a port of its own"
    )]
    Overflows,
    #[error(
        "withheld: its port has exceeded one wider stream after another; run an agent at the talker, or \
         state its figures with tsn.excess = drop"
    )]
    Erratic,
    #[error("withdrawn for {} s, because its stream has dropped frames", .0.as_secs())]
    Paused(Duration),
}

/// A listener's `mac` is not the address to which its talker was heard to send.
#[derive(Debug, thiserror::Error)]
#[error("its frames go to {heard}, but a stream sends them to {stated}; correct the mac of {listener}")]
pub(super) struct WrongMac {
    pub(super) heard: MacAddress,
    pub(super) stated: MacAddress,
    pub(super) listener: String,
}

/// Why one flow has no stream.
#[derive(Debug, thiserror::Error)]
pub(super) enum FlowError<'a> {
    #[error("{0}")]
    Route(&'a RouteError),
    /// It lacks a period or a size, or is not UDP. The text says what to do.
    #[error("{0}")]
    Traffic(&'static str),
    #[error(
        "left out: it does not fit into one stream with the other flows to its port; give its reader a port \
         of its own"
    )]
    LeftOut,
    /// With the cause of the last request's failure.
    #[error("waiting for the CNC: {0}")]
    CncAway(&'a str),
    #[error("waiting for the CNC to have a network")]
    NoNetwork,
    #[error("{0}")]
    Group(&'a GroupError),
}
