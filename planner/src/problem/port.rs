//! One direction of a link, and what its gates ask of windows and of the gaps between them.

use takt_model::{Capabilities, GateClosing, Gptp, Link, PortName, Shaper, Shapers};

use super::limits::Limits;
use super::time::{Time, ceil_div};

pub(crate) type NodeId = usize;

/// A set of queues; bit n is queue n.
pub(crate) type Queues = u8;

/// Preamble and inter-frame gap.
pub(crate) const FRAMING_BYTES: i64 = 20;
/// The largest ordinary frame, with its VLAN tag.
const FULL_FRAME_BYTES: u32 = 1_522;
/// A guard band on a shared schedule is expected to begin at most so many ticks early, to keep off the
/// gate events of other ports.
const EARLY_TICKS: Time = 8;

/// What a port does with a frame that would end after its gate closes.
#[derive(Clone, Copy)]
pub(crate) enum Closing {
    Lookahead,
    /// It sends the frame. All gates are therefore closed for `guard_band` at the end of each gap.
    Overrun {
        guard_band: Time,
    },
    /// It starts no frame in the last `largest + margin` of a window, and drops one that takes longer
    /// than `largest`. Each queue has its own.
    GuardBand {
        largest: [Time; 8],
        margin: Time,
    },
}

/// Traffic that has no windows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unscheduled {
    BestEffort,
    Gptp,
}

/// The part of a port's time that must stay in gaps, whatever streams ask for.
#[derive(Clone, Copy)]
pub(crate) struct Claim {
    pub(crate) traffic: Unscheduled,
    /// A shorter gap does not count.
    pub(crate) least_gap: Time,
    /// Nor does this much of each longer one.
    pub(crate) lost: Time,
    /// The part, as a numerator and a denominator.
    pub(crate) share: (i64, i64),
}

pub(crate) struct Port {
    pub(crate) name: PortName,
    pub(crate) node: NodeId,
    pub(crate) peer: NodeId,
    pub(crate) mbps: i64,
    pub(crate) propagation: Time,
    pub(crate) send_delay: Time,
    pub(crate) frame_limit: u32,
    pub(crate) is_down: bool,
    pub(crate) limits: Limits,
    pub(crate) closing: Closing,
    pub(crate) claims: Vec<Claim>,
    /// Those of its node.
    pub(crate) shapers: Shapers,
    pub(crate) is_of_bridge: bool,
    pub(crate) can_preempt: bool,
}

impl Port {
    /// Sets `closing` and `claims`, which follow from the other fields.
    pub(super) fn equip(&mut self, can: &Capabilities, link: &Link, gptp: Option<&Gptp>) {
        let occupied = |bytes: u32| self.frame_time(bytes) + self.send_delay;
        self.closing = match (can.closing(), can.largest_frames()) {
            (_, Some(largest)) => Closing::GuardBand {
                largest: largest.map(occupied),
                margin: can.guard_margin_ns.unwrap_or_default().0 as Time,
            },
            (GateClosing::Overrun, _) => {
                Closing::Overrun { guard_band: self.limits.entry_for(occupied(link.guarded_frame_bytes())) }
            }
            _ => Closing::Lookahead,
        };
        if let Some(mbps) = link.best_effort_mbps.filter(|&mbps| mbps > 0) {
            self.claims.push(Claim {
                traffic: Unscheduled::BestEffort,
                least_gap: self.gap_for(FULL_FRAME_BYTES),
                lost: self.closed_end_of_gap(),
                share: (mbps.into(), self.mbps),
            });
        }
        if let Some(gptp) = gptp {
            let least_gap = self.gap_for(Gptp::FRAME_BYTES);
            let each_second = gptp.frames_per_second() * self.frame_time(Gptp::FRAME_BYTES) as f64;
            // What counts of a gap is the time in which a frame can start.
            let share = (each_second.ceil() as i64, 1_000_000_000);
            self.claims.push(Claim { traffic: Unscheduled::Gptp, least_gap, lost: least_gap - 1, share });
        }
    }

    pub(crate) fn wire(&self, bytes: i64) -> Time {
        ceil_div(bytes * 8000, self.mbps)
    }

    /// The longest that a frame holds the port.
    pub(crate) fn occupied(&self, bytes: i64) -> Time {
        self.wire(bytes) + self.send_delay
    }

    /// With its preamble and gap.
    pub(crate) fn frame_time(&self, frame_bytes: u32) -> Time {
        self.wire(i64::from(frame_bytes) + FRAMING_BYTES)
    }

    /// The time of the largest ordinary frame that the link carries.
    pub(crate) fn full_frame(&self) -> Time {
        self.frame_time(self.frame_limit.min(FULL_FRAME_BYTES))
    }

    /// The shortest gap between two windows that passes such a frame.
    pub(crate) fn full_gap(&self) -> Time {
        self.gap_for(self.frame_limit.min(FULL_FRAME_BYTES))
    }

    fn gap_for(&self, frame_bytes: u32) -> Time {
        match self.closing {
            Closing::Lookahead => self.frame_time(frame_bytes),
            Closing::Overrun { .. } => self.closed_end_of_gap() + self.limits.shortest_entry,
            Closing::GuardBand { .. } => self.widest_band(Queues::MAX),
        }
    }

    fn closed_end_of_gap(&self) -> Time {
        let Closing::Overrun { guard_band } = self.closing else { return 0 };
        guard_band + if self.limits.shares_schedule() { EARLY_TICKS * self.limits.grid } else { 0 }
    }

    /// The longest fixed guard band of these queues; 0 on a port that has none.
    pub(crate) fn widest_band(&self, queues: Queues) -> Time {
        let Closing::GuardBand { largest, margin } = self.closing else { return 0 };
        (0..8)
            .filter(|queue| queues >> queue & 1 == 1)
            .map(|queue| largest[queue] + margin)
            .max()
            .unwrap_or(0)
    }

    /// The queues whose max-SDU lets a frame of so many bytes on the wire pass.
    pub(crate) fn queues_for(&self, wire_bytes: i64) -> Queues {
        let Closing::GuardBand { largest, .. } = self.closing else { return Queues::MAX };
        let fits = |&queue: &usize| self.occupied(wire_bytes) <= largest[queue];
        (0..8).filter(fits).fold(0, |queues, queue| queues | 1 << queue)
    }

    /// A talker needs only priority queues for a stream that the bridges shape.
    pub(crate) fn offers(&self, shaper: Shaper) -> bool {
        self.shapers.has(if self.is_of_bridge || shaper.has_windows() { shaper } else { Shaper::Priority })
    }

    /// The rate that streams may take, in b/s.
    pub(crate) fn capacity(&self) -> f64 {
        let claimed: f64 = self.claims.iter().map(|claim| claim.share.0 as f64 / claim.share.1 as f64).sum();
        self.mbps as f64 * 1e6 * (1.0 - claimed).max(1e-3)
    }

    pub(crate) fn overruns(&self) -> bool {
        matches!(self.closing, Closing::Overrun { .. })
    }

    pub(crate) fn has_best_effort_claim(&self) -> bool {
        self.claims.iter().any(|claim| claim.traffic == Unscheduled::BestEffort)
    }
}
