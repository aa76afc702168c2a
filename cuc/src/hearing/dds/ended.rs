//! What its own participant has ended, so that a late repeat cannot bring it back.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use takt_dds::{EntityId, Guid, GuidPrefix, Stamp};

use crate::limits;

/// No repeat comes later than this after an exit.
const LATEST_REPEAT: Duration = Duration::from_secs(1);

struct End {
    time: Instant,
    /// That of a participant's last announcement.
    stamp: Option<Stamp>,
}

#[derive(Default)]
pub(super) struct Ended {
    ends: BTreeMap<Guid, End>,
    by_age: BTreeSet<(Instant, Guid)>,
}

impl Ended {
    /// The oldest gives way when there are too many.
    pub(super) fn insert(&mut self, guid: Guid, stamp: Option<Stamp>, now: Instant) {
        self.ends.insert(guid, End { time: now, stamp });
        self.by_age.insert((now, guid));
        if self.by_age.len() > limits::ENDPOINTS
            && let Some((_, oldest)) = self.by_age.pop_first()
        {
            self.ends.remove(&oldest);
        }
    }

    /// Whether it has ended, or its participant has.
    pub(super) fn covers(&self, guid: Guid) -> bool {
        self.ends.contains_key(&guid)
            || self.ends.contains_key(&Guid { entity: EntityId::PARTICIPANT, ..guid })
    }

    /// Whether a participant has left, and its own announcement with this stamp is of a later start.
    pub(super) fn has_returned(&self, participant: Guid, stamp: Option<Stamp>, now: Instant) -> bool {
        self.ends.get(&participant).is_some_and(|end| {
            let age = now.duration_since(end.time);
            match end.stamp.zip(stamp) {
                Some((last, stamp)) if stamp == last => false,
                Some((last, stamp)) if stamp.shows_restart_since(last, age) => true,
                _ => age > LATEST_REPEAT,
            }
        })
    }

    /// The next start under this prefix may use the same GUIDs.
    pub(super) fn forget(&mut self, prefix: GuidPrefix) {
        let [first, last] = [0, 0xff].map(|byte| Guid { prefix, entity: EntityId([byte; 4]) });
        for (guid, end) in self.ends.extract_if(first..=last, |_, _| true) {
            self.by_age.remove(&(end.time, guid));
        }
    }
}
