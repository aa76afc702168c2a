//! What a writer's state machine puts out.

use std::net::SocketAddr;

use crate::Schedule;

pub(crate) struct Frame<'a> {
    pub(crate) datagram: &'a [u8],
    pub(crate) to: SocketAddr,
    pub(crate) schedule: Option<&'a Schedule>,
    /// `None` for at once.
    pub(crate) release: Option<u64>,
}

/// Takes the frames of a writer: its sockets, or a simulated network.
pub(crate) trait Wire {
    /// Returns whether the frame was taken.
    fn send(&mut self, frame: Frame) -> bool;
}
