use std::time::Duration;

use crate::Error;

/// The access point's settings. Members learn them from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameters {
    /// N: the most stations in the group, from 2 to 60; 20 by default.
    pub max_members: u8,
    /// OD: how often in a row the same information may be lost.
    pub omission_degree: u8,
    /// δ_m: the longest that a message takes, with the wait for the medium and for the receiving process.
    pub max_delay: Duration,
    /// Each has one joining station at a time.
    pub roads: u8,
    /// A slot ends with the member's reply, but not sooner than this.
    pub shortest_slot: Duration,
    /// Between the reference broadcasts of the clock.
    pub sync_period: Duration,
}

/// OD and δ_m are those of the paper's prototype.
impl Default for Parameters {
    fn default() -> Self {
        Self {
            max_members: 20,
            omission_degree: 15,
            max_delay: Duration::from_millis(10),
            roads: 4,
            shortest_slot: Duration::from_micros(200),
            sync_period: Duration::from_millis(50),
        }
    }
}

impl Parameters {
    /// With more, a beacon could outgrow its frame, or a round the bits of an acknowledgement.
    pub fn validate(&self) -> Result<(), Error> {
        let micro = Duration::from_micros(1);
        within("N", self.max_members, 2..=60)?;
        within("OD", self.omission_degree, 1..=31)?;
        within("roads", self.roads, 1..=60)?;
        within("δ_m", self.max_delay, micro..=Duration::from_secs(1))?;
        within("the shortest slot", self.shortest_slot, micro..=2 * self.max_delay)?;
        within("the sync period", self.sync_period, micro..=Duration::from_secs(4))
    }

    /// The worst-case times that follow from these settings.
    pub fn bounds(&self) -> Bounds {
        // A beacon is both a broadcast and the next poll, so a slot really takes 2 δ_m at most. That leaves
        // room in the paper's round for the one that invites a road.
        let (slot, tries) = (3 * self.max_delay, u32::from(self.omission_degree) + 1);
        let (round, decision) = (slot * self.max_members.into(), slot * tries);
        let exclusion = round * (tries + 1) + decision;
        let invitation = 2 * round * self.roads.into() * tries;
        Bounds { slot, round, decision, exclusion, join: exclusion + invitation + exclusion }
    }
}

pub(crate) fn within<T: PartialOrd + std::fmt::Debug>(
    place: &'static str,
    value: T,
    range: std::ops::RangeInclusive<T>,
) -> Result<(), Error> {
    let cause = || format!("must be from {:?} to {:?}, not {value:?}", range.start(), range.end());
    range.contains(&value).then_some(()).ok_or_else(|| Error::Invalid { place, cause: cause() })
}

/// The worst cases for stations whose losses stay within OD.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bounds {
    /// One poll, its reply and a broadcast: 3 δ_m.
    pub slot: Duration,
    /// N slots, in which every member is polled once.
    pub round: Duration,
    /// Until a decision has reached every member. After as long a silence, a member takes the access point for lost.
    pub decision: Duration,
    /// From a station's failure until no membership has it (Property 9).
    pub exclusion: Duration,
    /// From a station's recovery until every membership has it (Property 10). It may first have to learn
    /// that it is out.
    pub join: Duration,
}

impl Bounds {
    /// Δ′_BC of 3.3.4: from `multicast` until every member has delivered the message, or none will.
    pub fn multicast(&self, resiliency: u8) -> Duration {
        self.round * (2 * u32::from(resiliency) + 2) + self.decision
    }
}

pub(crate) fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}
