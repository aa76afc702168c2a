//! When the frames that are found at a device have arrived. The device does not say, and the thread
//! that looks may have been held up.

use super::frame::wire_time;

/// As many frames again wait in the device itself.
const MOST_WAITING: usize = 1024;
/// A look that ends this long after it was due has been held up.
const STALL_NS: u64 = 2_000_000;
/// What held up the switch has often held up the talkers too, which then catch up.
const CATCH_UP_NS: u64 = 20_000_000;
/// A device that a flood never leaves empty must not save up credit for ever.
const LONGEST_DOUBT_NS: u64 = 1_000_000_000;

/// One reading of the devices.
#[derive(Clone, Copy)]
pub(crate) struct Look {
    /// The latest time for which it was planned.
    pub due: u64,
    pub began: u64,
    pub ended: u64,
}

/// The times between which a frame has arrived. A filter gives it the benefit of the doubt.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub earliest: u64,
    pub latest: u64,
}

impl Span {
    pub(super) fn exactly(time: u64) -> Self {
        Self { earliest: time, latest: time }
    }
}

#[derive(Default)]
pub(super) struct Intake {
    /// The frames that were read, and whose arrival lies ahead.
    pub waiting: usize,
    /// When the device was last seen empty; `None` before the first look.
    empty_at: Option<u64>,
    last_arrival: u64,
    /// From the start of the last stall until the talkers have caught up.
    stall: Option<Span>,
}

impl Intake {
    /// How many frames the next look may take.
    pub(super) fn room(&self) -> usize {
        MOST_WAITING.saturating_sub(self.waiting)
    }

    /// The arrival of each frame that `look` has found. Fewer frames than there is [room](Self::room)
    /// for mean that the device is empty.
    pub(super) fn arrivals(&mut self, look: Look, frames: &[Vec<u8>], mbps: u32) -> Vec<(u64, Span)> {
        let oldest = look.ended.saturating_sub(LONGEST_DOUBT_NS);
        let empty_at = self.empty_at.unwrap_or(look.began).max(oldest);
        if frames.len() < self.room() {
            self.empty_at = Some(look.began);
        }
        self.stall.take_if(|stall| stall.latest < look.began);
        let earliest = self.stall.map_or(empty_at, |stall| stall.earliest.max(oldest));
        let is_late = look.ended > look.due + STALL_NS;
        if is_late {
            self.stall = Some(Span { earliest, latest: look.ended + CATCH_UP_NS });
        }
        self.waiting += frames.len();
        let mut arrivals = Vec::with_capacity(frames.len());
        for (frame, place) in frames.iter().zip(1..) {
            let written = match is_late {
                true => empty_at + look.ended.saturating_sub(empty_at) * place / frames.len() as u64,
                false => look.began,
            };
            self.last_arrival = written.max(self.last_arrival + wire_time(frame, mbps));
            arrivals.push((self.last_arrival, Span { earliest, latest: look.ended.max(self.last_arrival) }));
        }
        arrivals
    }
}
