//! How a participant that has restarted under the same GUID prefix gives itself away.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Channel, Envelope, Submessage};

/// No datagram is overtaken by as much. A step back after this time is a restart.
pub(crate) const LONGEST_OVERTAKING: Duration = Duration::from_secs(1);

/// The number of a participant's announcement, and the time at which it was written.
///
/// Fast DDS repeats an announcement with both unchanged, and numbers from 1 at each start. The standard
/// does not promise the first, so the stamps of other stacks prove nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    sequence: u64,
    written: Duration,
}

impl Stamp {
    /// `None` for anything but an announcement on SPDP that has a time.
    pub fn of(envelope: &Envelope) -> Option<Self> {
        let sequence = match envelope.submessage {
            _ if envelope.submessage.channel().writer != Channel::PARTICIPANTS.writer => return None,
            Submessage::Data(data) if data.alive => data.sequence,
            Submessage::DataFrag(fragment) => fragment.sequence,
            _ => return None,
        };
        Some(Self { sequence: sequence.0, written: envelope.written? })
    }

    pub(crate) fn is_after(self, known: Self) -> bool {
        self.sequence > known.sequence
    }

    /// Whether its author has restarted since `known`, which first arrived `age` ago.
    pub fn shows_restart_since(self, known: Self, age: Duration) -> bool {
        // An earlier time alone does not make it old: a station without a battery starts its clock anew.
        let is_overtaken =
            self.sequence < known.sequence && self.written < known.written && age <= LONGEST_OVERTAKING;
        self.sequence <= known.sequence && self.written != known.written && !is_overtaken
    }
}
