//! The built-in configuration topics. `docs/endpoint.md` has their layout.

use std::net::SocketAddr;

use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};

use crate::w2rp::Pace;
use crate::{Change, Guid, Malformed, payload};

const LONGEST_TEXT: usize = 1024;

/// How far the network guards a flow, from the worst to the best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Protection {
    /// It has asked for a stream and has got none, or cannot use the one that it got.
    Refused,
    /// Nobody is asked for a stream.
    BestEffort,
    /// Its stream is not in force yet, or the CUC has not said.
    Pending,
    /// Its stream is in force on every device of its route.
    Protected,
}

impl std::fmt::Display for Protection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Refused => "refused",
            Self::BestEffort => "best effort",
            Self::Pending => "pending",
            Self::Protected => "protected",
        })
    }
}

/// A stream as the devices run it. Times count from the PTP epoch.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Schedule {
    /// When it takes effect.
    pub from_ns: u64,
    /// The time between two releases, from 1 ns to one hour.
    pub period_ns: u64,
    /// When a time-aware writer releases, within each period. Periods begin at multiples of `period_ns`.
    pub offset_ns: u64,
    /// How late after its offset a frame may start: the station's `send_delay_ns`.
    pub send_delay_ns: u64,
    /// The guarantee at this listener.
    pub latency_ns: u64,
    /// The most frames in one release.
    pub frames: u32,
    /// The largest frame, from destination address to checksum, with its VLAN tag.
    pub frame_bytes: u32,
    /// The VLAN of the stream's frames.
    pub vid: u16,
    /// Their PCP, and their queue on every hop; 7 at most.
    pub priority: u8,
    /// Their destination address, by which bridges know the stream together with `vid`.
    pub dest_mac: [u8; 6],
    /// If not, the stream has room for a release at any phase.
    pub time_aware: bool,
    /// Whether FRER carries it.
    pub redundant: bool,
    /// The address and port by which the edge knows its frames.
    #[serde(with = "as_text")]
    pub destination: SocketAddr,
    /// For a stream over a radio. `latency_ns` is then the deadline of each sample, and no guarantee.
    pub shaping: Option<Shaping>,
}

/// The parameters of W2RP.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shaping {
    /// The least time between two fragments.
    pub shaping_ns: u64,
    /// The part of a round trip that is no wait for the channel.
    pub reply_delay_ns: u64,
    /// The largest sample that it is meant for.
    pub sample_bytes: u32,
    /// The bytes of the sample in each fragment: a multiple of four, from 64 to 1,328.
    pub fragment_bytes: u16,
}

impl Shaping {
    /// It checks nothing. An endpoint ignores a configuration whose figures are out of range.
    pub fn new(fragment_bytes: u16, shaping_ns: u64, reply_delay_ns: u64, sample_bytes: u32) -> Self {
        Self { shaping_ns, reply_delay_ns, sample_bytes, fragment_bytes }
    }

    /// `None` if a figure is out of range.
    pub(crate) fn pace(self, deadline_ns: u64) -> Option<Pace> {
        Pace::new(self.fragment_bytes, self.shaping_ns, self.reply_delay_ns, deadline_ns)
    }
}

impl Schedule {
    /// With zero for everything else.
    pub fn new(destination: SocketAddr, period_ns: u64) -> Self {
        Self {
            from_ns: 0,
            period_ns,
            offset_ns: 0,
            send_delay_ns: 0,
            latency_ns: 0,
            frames: 0,
            frame_bytes: 0,
            vid: 0,
            priority: 0,
            dest_mac: [0; 6],
            time_aware: false,
            redundant: false,
            destination,
            shaping: None,
        }
    }

    /// Keeps sums of its times from overflowing.
    fn is_sound(&self) -> bool {
        const HOUR: u64 = 3_600_000_000_000;
        (1..=HOUR).contains(&self.period_ns)
            && self.offset_ns.max(self.send_delay_ns).max(self.latency_ns) <= HOUR
            && self.shaping.is_none_or(|shaping| shaping.pace(self.latency_ns).is_some())
            && self.from_ns <= u64::MAX / 2
            && self.priority <= 7
            && self.vid <= 4094
    }
}

mod as_text {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::SocketAddr;

    pub(super) fn serialize<S: Serializer>(address: &SocketAddr, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&address.to_string())
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<SocketAddr, D::Error> {
        String::deserialize(input)?.parse().map_err(D::Error::custom)
    }
}

/// What the CUC tells both ends of a flow.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StreamConfig {
    /// The endpoint that sends the flow.
    pub writer: Guid,
    /// The endpoint that receives it.
    pub reader: Guid,
    /// How far the network guards the flow.
    pub protection: Protection,
    /// Why it is not protected, or what weakens the guarantee.
    pub reason: String,
    /// The name of its stream in the CNC. Empty if it has none.
    pub stream: String,
    /// `None` while the devices run no stream for it.
    pub schedule: Option<Schedule>,
}

/// An endpoint's reply.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Confirmation {
    /// The writer of the flow that it is about.
    pub writer: Guid,
    /// The reader of that flow.
    pub reader: Guid,
    /// The [`StreamConfig::version`] that it replies to.
    pub version: u64,
    /// The releases that the writer has missed, over all its streams. A reader says 0.
    pub missed_windows: u64,
    /// Empty if it has applied the configuration.
    pub error: String,
}

pub(crate) fn key_of(writer: Guid, reader: Guid) -> [u8; 16] {
    Md5::digest([writer, reader].map(<[u8; 16]>::from).concat()).into()
}

fn change_of(key: [u8; 16], message: &impl Serialize) -> Change {
    let mut bytes = Vec::new();
    // These types have nothing that CDR cannot express.
    let _ = payload::encode(message, usize::MAX, &mut bytes);
    Change::sample(Some(key), bytes.into())
}

impl StreamConfig {
    /// With no stream and no schedule. The reason is cut to 1,024 bytes.
    pub fn new(writer: Guid, reader: Guid, protection: Protection, mut reason: String) -> Self {
        reason.truncate(reason.floor_char_boundary(LONGEST_TEXT));
        Self { writer, reader, protection, reason, stream: String::new(), schedule: None }
    }

    /// Follows from the content, so it means the same to a restarted CUC.
    pub fn version(&self) -> u64 {
        let digest: [u8; 16] = Md5::digest(self.to_change().payload).into();
        u128::from_le_bytes(digest) as u64
    }

    /// Its form on [`Channel::STREAMS`](crate::Channel::STREAMS). The key is the pair, so it replaces the
    /// flow's earlier configuration.
    pub fn to_change(&self) -> Change {
        change_of(key_of(self.writer, self.reader), self)
    }

    /// Says that the flow has ended.
    pub fn withdrawal(writer: Guid, reader: Guid) -> Change {
        Change::disposal(key_of(writer, reader))
    }

    pub(crate) fn decode(payload: &[u8]) -> Option<Self> {
        payload::decode::<Self>(payload).filter(|config| {
            config.reason.len().max(config.stream.len()) <= LONGEST_TEXT
                && config.schedule.as_ref().is_none_or(Schedule::is_sound)
        })
    }
}

impl Confirmation {
    /// Reads the payload of an endpoint's change on [`Channel::STREAMS`](crate::Channel::STREAMS). An `error`
    /// of more than 1,024 bytes is refused.
    pub fn decode(payload: &[u8]) -> Result<Self, Malformed> {
        let decoded = payload::decode::<Self>(payload).filter(|reply| reply.error.len() <= LONGEST_TEXT);
        decoded.ok_or(Malformed::Invalid("a confirmation"))
    }

    pub(crate) fn to_change(&self) -> Change {
        change_of(key_of(self.writer, self.reader), self)
    }
}
