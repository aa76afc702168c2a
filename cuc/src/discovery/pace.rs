use std::time::{Duration, Instant};

use crate::fault::Fault;
use crate::limits;

const FRAME_BYTES: usize = 1500;
/// So much of the rate may come at once.
const BURST: Duration = Duration::from_secs(2);

/// A leaky bucket for what one sender sends.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    empty_at: Instant,
}

impl Pace {
    pub(super) fn new(now: Instant) -> Self {
        Self { empty_at: now }
    }

    pub(super) fn admit(&mut self, bytes: usize, now: Instant) -> Result<(), Fault> {
        if self.empty_at > now + BURST {
            return Err(Fault::OverLimit("the rate of datagrams"));
        }
        let frames = 1 + (bytes / FRAME_BYTES) as u32;
        self.empty_at = self.empty_at.max(now) + Duration::from_secs(1) / limits::FRAMES_A_SECOND * frames;
        Ok(())
    }
}
