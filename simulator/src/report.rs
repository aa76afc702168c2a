//! What a simulation found.

use std::fmt;

use serde::Serialize;
use takt_model::{Nanos, PortName};

/// What [`simulate`](crate::simulate) has measured, over all runs.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// How long talkers sent in each run.
    pub duration_ns: Nanos,
    /// `None` if it is longer than two years.
    pub hyperperiod_ns: Option<Nanos>,
    /// One for each listener of each admitted stream.
    pub listeners: Vec<Reception>,
    /// One for each flow of the load.
    pub best_effort: Vec<Throughput>,
    /// At how many streams further runs have aimed the other talkers.
    pub aimed: usize,
    /// One for each queue that has held a stream's frame.
    pub queues: Vec<QueuePeak>,
    /// At most 2,000 transmissions for each stream of [`Options::trace`](crate::Options::trace).
    #[serde(skip)]
    pub trace: Vec<Transmission>,
}

impl Report {
    /// Whether every frame of every stream arrived within its bounds.
    pub fn holds(&self) -> bool {
        self.listeners.iter().all(|reception| reception.verdict.holds())
    }
}

/// The most that one queue has held at once, with the frame that was leaving.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct QueuePeak {
    /// The egress port.
    pub port: PortName,
    /// From 1 to 7.
    pub queue: u8,
    /// The number of frames.
    pub frames: u64,
    /// Without preamble and gap, and not rounded to a chip's blocks.
    pub bytes: u64,
}

/// One stream at one listener, over all runs.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Reception {
    /// The stream's name.
    pub stream: String,
    /// The listener's node.
    pub listener: String,
    /// The frames that the talker released.
    pub sent: u64,
    /// Those of which no copy reached the listener, whether a cut explains it or not.
    pub lost: u64,
    /// `None` if no frame arrived.
    pub latency: Option<Latency>,
    /// The plan's promise, or the request where that is stricter.
    pub latency_bound_ns: Nanos,
    /// The same for the jitter.
    pub jitter_bound_ns: Nanos,
    /// Whether the frames kept these bounds and the stream's deadline.
    pub verdict: Verdict,
}

/// From a frame's release to its end at the listener.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Latency {
    /// The shortest of any frame.
    pub min_ns: Nanos,
    /// The mean over the frames that arrived, rounded down.
    pub mean_ns: Nanos,
    /// What 99% of the frames stayed within. Rounded up to four digits, but never above the maximum.
    pub p99_ns: Nanos,
    /// The longest of any frame.
    pub max_ns: Nanos,
    /// The widest spread among the latencies of the nth frame of a release.
    pub jitter_ns: Nanos,
    /// Rising latencies, rounded like the percentile, each with its number of frames.
    #[serde(skip)]
    pub histogram: Vec<(Nanos, u64)>,
}

/// Where several faults apply, the first of this list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// Frames were lost, and no cut explains it.
    Lost,
    /// A frame took longer than the latency bound.
    Late,
    /// A frame ended after `deadline_ns`, counted from the start of its period.
    MissedDeadline,
    /// The latencies varied by more than the jitter bound.
    Jitter,
    /// A cut took the only route of a plain stream, or the network's last way to the listener.
    CutOff,
    /// No run saw a release.
    Silent,
    /// Every frame arrived within its bounds.
    Held,
}

impl Verdict {
    /// Whether every frame that was sent arrived within its bounds.
    pub fn holds(self) -> bool {
        matches!(self, Self::Held | Self::Silent)
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Lost => "lost",
            Self::Late => "late",
            Self::MissedDeadline => "missed deadline",
            Self::Jitter => "jitter",
            Self::CutOff => "cut off",
            Self::Silent => "silent",
            Self::Held => "held",
        })
    }
}

/// One best-effort flow, over all runs. Rates count `frame_bytes`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Throughput {
    /// The flow's name in the load.
    pub flow: String,
    /// The frames that its talker released.
    pub sent: u64,
    /// Frames that met a full queue, a cut link, a max-SDU, or a gate that never opens for long enough.
    pub dropped: u64,
    /// The rate of those that were sent, in Mb/s.
    pub offered_mbps: f64,
    /// Frames that were still queued when the talkers stopped do not count.
    pub delivered_mbps: f64,
}

/// A frame on a link, in time from the epoch.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmission {
    /// The name of the frame's stream.
    pub stream: String,
    /// The egress port that sent it.
    pub port: PortName,
    /// When the port began to send it.
    pub start_ns: Nanos,
    /// When the port had sent it.
    pub end_ns: Nanos,
}
