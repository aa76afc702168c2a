//! A clock, a membership and one order of messages for vehicles that share a lossy radio.
//!
//! One [`AccessPoint`] polls each [`Member`] in turn, and broadcasts what they say and what it has decided.
//! Every member then gets the same [`Event`]s in the same order: each new [`View`] of the membership, and
//! each message. That holds within the times of [`Bounds`] while its losses stay within the [`Parameters`].
//! A station that loses more is told that it is out.
//!
//! Both are state machines without I/O, driven through [`Machine`]: [`udp`] runs them on sockets, and
//! [`simulation`] in virtual time. Here a loop carries their datagrams, and loses none:
//!
//! ```
//! use takt_group::{AccessPoint, Event, Key, Machine, Member, Parameters};
//!
//! let key = Key::new([7; 32]);
//! let mut access_point = AccessPoint::new(Parameters::default(), key.clone(), 1)?;
//! let mut member = Member::new(5, key, 1);
//! member.join(0, b"hello".to_vec())?;
//!
//! for now in (1..100).map(|millis| millis * 1_000_000) {
//!     if let Some(beacon) = access_point.poll_transmit(now) {
//!         member.handle(&beacon, now, now);
//!     }
//!     if let Some(request) = member.poll_transmit(now) {
//!         access_point.handle(&request, now, now);
//!     }
//! }
//!
//! assert_eq!(access_point.view().members, [5]);
//! assert_eq!(member.poll_event(), Some(Event::View(access_point.view().clone())));
//! assert_eq!(member.poll_event(), Some(Event::Message { sender: 5, payload: b"hello".to_vec() }));
//! # Ok::<(), takt_group::Error>(())
//! ```
//!
//! The protocol follows Nett and Schemmer, "Reliable Real-Time Communication in Cooperative Mobile
//! Applications", whose section numbers the modules cite. The two machines stack its layers: `redundancy`
//! repeats a message, `channel` carries the decisions, `order` and `membership` make them, and `clock`
//! synchronizes. On top, [`events`] gives all members one global state, and [`crossing`] uses that to let
//! vehicles take turns.
//!
//! Times are nanoseconds of the station's own steady clock, unless they are said to be the group's.
//! `docs/group.md` has the wire format.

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

/// Why a setting or a message is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter, or a figure of a simulation, is out of its range.
    #[error("{place}: {cause}")]
    Invalid {
        /// The name of the figure.
        place: &'static str,
        /// Its range, and the value that it has.
        cause: String,
    },
    /// The message has so many bytes, which is more than [`MESSAGE_BYTES`].
    #[error("the message has {0} bytes, and the limit is {MESSAGE_BYTES}")]
    TooLarge(usize),
    /// Only a member may multicast, and this station is out or still joining.
    #[error("this station is not in the group")]
    NotInGroup,
    /// A member has one message under way at a time. [`Member::can_multicast`] says when the next may follow.
    #[error("its last message is still under way")]
    Busy,
}

/// The datagrams that a station has dropped.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dropped {
    /// Those that are no message of the protocol.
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
    /// When to call `poll_transmit` even if nothing arrives. `None` if no timer runs.
    fn poll_timeout(&self) -> Option<u64>;
}
