//! How the ports are joined.

/// A place where a cable ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum End {
    /// A device ID, and a port of that switch.
    Switch(u16, u16),
    /// One of the devices through which frames come and go, by its place among them.
    Outside(usize),
}

/// A full-duplex link.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Cable {
    pub ends: [End; 2],
    /// From a frame's last bit leaving the other end until it can be queued at each end.
    pub delays_ns: [u64; 2],
    pub mbps: u32,
    pub longest_frame: u32,
    pub carries: Carries,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Carries {
    Nothing,
    /// Best effort stays off it, since it may close a loop.
    Streams,
    Everything,
}
