//! What one reliable reader has, and what it has asked for.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use super::framer::Framer;
use super::history::History;
use crate::reliable::LatestCount;
use crate::{AckNack, Guid, NackFrag};

/// What is left out is asked for again.
const MOST_REPAIRS: usize = 1_024;

pub(super) struct Receipt {
    pub(super) reader: Guid,
    pub(super) is_takt: bool,
    /// The first sample that is meant for it.
    start: u64,
    /// The first that it may lack.
    pub(super) next: u64,
    /// Whether it has ever acknowledged, and so knows of the writer.
    pub(super) has_replied: bool,
    pub(super) wants_heartbeat: bool,
    /// Samples, each with the frames to send again.
    repairs: VecDeque<(u64, RangeInclusive<u32>)>,
    count: LatestCount,
}

impl Receipt {
    pub(super) fn new(reader: Guid, is_takt: bool, start: u64) -> Self {
        let (repairs, count) = Default::default();
        Self {
            reader,
            is_takt,
            start,
            next: start,
            has_replied: false,
            wants_heartbeat: true,
            repairs,
            count,
        }
    }

    pub(super) fn has_all_up_to(&self, last: u64) -> bool {
        self.has_replied && self.next > last
    }

    /// `sent` is the last sample that has been sent to it.
    pub(super) fn handle(&mut self, acknack: &AckNack, sent: u64) {
        let base = acknack.missing.base().0;
        if base > sent + 1 || !self.count.advance(acknack.count) {
            return;
        }
        // A reader that has lost the writer and found it again has also lost its place.
        self.next = self.next.max(base);
        self.has_replied = base > 0;
        let missing = || acknack.missing.members().map(|number| number.0).filter(|&number| number <= sent);
        self.repairs.retain(|(number, _)| *number >= base && !missing().any(|other| other == *number));
        let room = MOST_REPAIRS.saturating_sub(self.repairs.len());
        self.repairs.extend(missing().take(room).map(|number| (number, 1..=u32::MAX)));
        self.wants_heartbeat |= acknack.wants_reply && (base < self.start || base == 0 || base > sent);
    }

    pub(super) fn handle_nack_frag(&mut self, nack: &NackFrag, sent: u64) {
        let sequence = nack.sequence.0;
        if sequence <= sent {
            self.repairs.retain(|(number, _)| *number != sequence);
            let room = MOST_REPAIRS.saturating_sub(self.repairs.len());
            self.repairs.extend(nack.missing().take(room).map(|frame| (sequence, frame..=frame)));
        }
    }

    pub(super) fn has_repairs(&self) -> bool {
        !self.repairs.is_empty()
    }

    /// Puts the next frame that it lacks into `framer`, or a GAP for what it will never get.
    pub(super) fn repair(&mut self, history: &History, sent: u64, framer: &mut Framer) {
        let Some((sequence, frames)) = self.repairs.pop_front() else { return };
        let available = history.from(sequence.max(self.start));
        match available.filter(|sample| sample.sequence == sequence) {
            Some(sample) => {
                let first = *frames.start();
                let count = framer.frames_for(sample.payload.len());
                framer.put_frame(sample, first);
                if first < count.min(*frames.end()) {
                    self.repairs.push_front((sequence, first + 1..=*frames.end()));
                }
            }
            None => {
                let gone = sequence..available.map_or(u64::MAX, |sample| sample.sequence).min(sent + 1);
                self.repairs.retain(|(number, _)| !gone.contains(number));
                framer.put_gap(gone);
            }
        }
    }
}
