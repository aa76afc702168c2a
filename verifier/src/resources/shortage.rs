//! A plan that needs more than a bridge has.

use std::fmt;

/// Something of which a bridge has a limited amount.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resource {
    /// Bytes of frame memory, in whole blocks.
    Memory,
    /// The frames that this queue of a port holds.
    Queue(usize),
    /// Entries of the forwarding table.
    ForwardingEntries,
    /// VLANs.
    Vlans,
    /// Policers.
    Policers,
    /// Stream identities of 802.1CB.
    StreamIdentities,
}

impl Resource {
    /// The capability that limits it.
    pub fn field(self) -> &'static str {
        match self {
            Self::Memory => "buffer_bytes",
            Self::Queue(_) => "queue_frames",
            Self::ForwardingEntries => "forwarding_entries",
            Self::Vlans => "vlans",
            Self::Policers => "policers",
            Self::StreamIdentities => "stream_identities",
        }
    }
}

/// Its unit, in the plural.
impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Memory => f.write_str("bytes of frame memory"),
            Self::Queue(queue) => write!(f, "frames in queue {queue}"),
            Self::ForwardingEntries => f.write_str("forwarding entries"),
            Self::Vlans => f.write_str("VLANs"),
            Self::Policers => f.write_str("policers"),
            Self::StreamIdentities => f.write_str("stream identities"),
        }
    }
}

/// The streams may need more of something than their bridge has.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the streams need {needed} {resource}, and its {} is {limit}", resource.field())]
#[non_exhaustive]
pub struct Shortage {
    /// What is short.
    pub resource: Resource,
    /// The most that the analysis cannot rule out.
    pub needed: u64,
    /// What the bridge has.
    pub limit: u64,
    /// The streams that add to `needed`, each with its amount. Taking out the last ones helps most.
    pub streams: Vec<(String, u64)>,
}
