//! The global state, and the scheduling function that every vehicle computes from it.

use std::ops::Range;

use super::motion::{Motion, TICK};
use crate::events::Situation;
use crate::parameters::nanos;
use crate::wire::{Input, Output};
use crate::{MemberId, Parameters};

/// At both ends of a turn, for the error of the clocks and of the predictions.
pub(super) const GUARD: u64 = 5 * TICK;

/// A vehicle that waits at the crossing is the slowest to pass it.
pub(super) fn turn_length() -> u64 {
    let (enters, leaves) = Motion::WAITING.passage();
    leaves - enters + 4 * GUARD
}

/// A founder knows nothing of earlier turns. After this time, each has ended or is given up: its vehicle
/// has learnt that it is out, and has stopped or rolled through.
pub(super) fn quarantine(parameters: &Parameters) -> u64 {
    2 * nanos(parameters.bounds().decision) + Motion::WAITING.passage().1 + turn_length()
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Entry {
    pub(super) vehicle: MemberId,
    pub(super) motion: Motion,
    /// When its turn begins, in the group's time.
    begins: u64,
}

impl Entry {
    pub(super) fn turn(&self) -> Range<u64> {
        self.begins..self.begins + turn_length()
    }
}

/// Whether a vehicle that holds must now go, to use its turn. It is the same rule that predicts and that steers.
pub(super) fn is_time_to_go(motion: Motion, turn: &Range<u64>, time: u64) -> bool {
    let (enters, leaves) = motion.passage();
    time + enters >= turn.start + GUARD && time + leaves + GUARD <= turn.end
}

/// A vehicle that is excluded keeps its turn, since it may be unable to stop.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Schedule {
    instant: u64,
    /// No turn begins before.
    opens: u64,
    pub(super) entries: Vec<Entry>,
}

impl Schedule {
    pub(super) fn founded(instant: u64, parameters: &Parameters) -> Self {
        Self { instant, opens: instant + quarantine(parameters), entries: Vec::new() }
    }

    /// Everyone's position and speed at `instant`, if they keep to their turns.
    pub(super) fn predict(&self, instant: u64) -> Vec<u8> {
        let mut out = Output::default();
        let running: Vec<_> = self.entries.iter().filter(|entry| entry.turn().end > instant).collect();
        out.put(self.opens.to_be_bytes()).put([running.len() as u8]);
        for entry in running {
            let (turn, mut motion, mut is_going) = (entry.turn(), entry.motion, !entry.motion.can_stop());
            let near = turn
                .start
                .saturating_sub(Motion::AT_THE_MARKING.passage().0)
                .clamp(self.instant.min(instant), instant);
            motion = if is_going { motion } else { motion.held_for(near.saturating_sub(self.instant)) };
            for time in (near..instant).step_by(TICK as usize) {
                is_going = is_going || is_time_to_go(motion, &turn, time);
                motion = if motion.has_crossed() {
                    motion
                } else if is_going {
                    motion.going()
                } else {
                    motion.holding()
                };
            }
            motion.write(out.put(entry.vehicle.to_be_bytes()).put(entry.begins.to_be_bytes()));
        }
        out.0
    }

    /// Running turns stay. Each vehicle with an event gets the first free one that it can reach, even if
    /// this situation has taken as long as a multicast may.
    pub(super) fn compute(
        Situation { instant, state, events }: &Situation,
        parameters: &Parameters,
    ) -> Option<Self> {
        let input = &mut Input(state);
        let (opens, count) = (input.time()?, input.u8()?);
        let entry = |input: &mut Input| {
            Some(Entry { vehicle: input.u16()?, begins: input.time()?, motion: Motion::read(input)? })
        };
        let mut entries = input.many(count, entry)?;
        let lead = nanos(parameters.bounds().multicast(parameters.omission_degree));
        for (vehicle, event) in events {
            let event = &mut Input(event);
            let Some((reported, motion)) = event.time().zip(Motion::read(event)) else { continue };
            let motion = motion.held_for(instant.saturating_sub(reported));
            // A vehicle asks only while it can stop, so it has given its earlier turn up.
            entries.retain(|entry| entry.vehicle != *vehicle);
            entries.sort_by_key(|entry| entry.begins);
            let earliest = opens
                .max(instant + lead + motion.held_for(lead).passage().0.max(Motion::WAITING.passage().0));
            let after = |begins: u64, taken: Range<u64>| {
                if begins + turn_length() <= taken.start { begins } else { begins.max(taken.end) }
            };
            entries.push(Entry {
                vehicle: *vehicle,
                motion,
                begins: entries.iter().map(Entry::turn).fold(earliest, after),
            });
        }
        Some(Self { instant: *instant, opens, entries })
    }
}
