//! A clock, a membership and one order of messages for vehicles that share a lossy radio.
//!
//! It follows Nett and Schemmer, "Reliable Real-Time Communication in Cooperative Mobile Applications",
//! whose section numbers the layers cite. [`AccessPoint`] and [`Member`] poll and answer, and stack those
//! layers. They are state machines without I/O: [`udp`] runs them on sockets, and [`simulation`] in
//! virtual time. Times are nanoseconds of the station's own steady clock, unless they are said to be the
//! group's. `docs/group.md` has the wire format.

mod access_point;
mod channel;
mod clock;
pub mod crossing;
pub mod events;
mod key;
mod member;
mod membership;
mod order;
mod parameters;
mod redundancy;
pub mod simulation;
#[cfg(test)]
mod tests;
pub mod udp;
mod wire;

pub use access_point::AccessPoint;
pub use key::Key;
pub use member::{Event, Member, Reason};
pub use membership::{View, ViewId};
pub use parameters::{Bounds, Parameters};

/// Each station of a group has its own.
pub type MemberId = u16;

/// The largest message.
pub const MESSAGE_BYTES: usize = 800;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{place}: {cause}")]
    Invalid { place: &'static str, cause: String },
    #[error("the message has {0} bytes, and the limit is {MESSAGE_BYTES}")]
    TooLarge(usize),
    #[error("this station is not in the group")]
    NotInGroup,
    #[error("its last message is still under way")]
    Busy,
}

/// The datagrams that a station has dropped.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dropped {
    pub malformed: u64,
    /// With another key, or from another access point's group.
    pub foreign: u64,
    /// Seen before, or too late for their slot.
    pub replayed: u64,
}

/// What a shell drives. It calls `poll_transmit` after each datagram, and at the time of `poll_timeout`.
pub trait Machine {
    /// `received` is the kernel's time stamp.
    fn handle(&mut self, datagram: &[u8], received: u64, now: u64);
    /// The access point's datagram is for everyone. A member's is for the sender of the last one.
    #[must_use]
    fn poll_transmit(&mut self, now: u64) -> Option<Vec<u8>>;
    fn poll_timeout(&self) -> Option<u64>;
}
