//! The ticks in which the ports of a shared schedule switch gates.

use foldhash::HashMap;
use takt_model::GateList;

use crate::problem::Time;

/// The gate events of all lists with one cycle or a longer one, folded into that cycle.
struct Level {
    cycle: Time,
    /// True for the event of a list with exactly this cycle, which comes again in each.
    events: HashMap<Time, bool>,
}

/// By cycle, from the shortest. Each divides the later ones.
pub(super) struct Ticks(Vec<Level>);

impl Ticks {
    pub(super) fn of<'a>(lists: impl Iterator<Item = &'a GateList> + Clone) -> Self {
        let mut cycles: Vec<Time> = lists.clone().map(|list| list.cycle_ns.0 as Time).collect();
        cycles.sort_unstable();
        cycles.dedup();
        let room = lists.clone().map(|list| list.entries.len() * 3 / 2).sum();
        let level =
            |cycle| Level { cycle, events: HashMap::with_capacity_and_hasher(room, Default::default()) };
        let mut ticks = Self(cycles.into_iter().map(level).collect());
        for list in lists {
            let mut now = list.base_ns.0 as Time;
            for entry in &list.entries {
                ticks.insert(now, list.cycle_ns.0 as Time);
                now += entry.duration_ns.0 as Time;
            }
        }
        ticks
    }

    /// Takes a tick for a list of this cycle, if no other event ever falls into it.
    pub(super) fn take(&mut self, time: Time, cycle: Time) -> bool {
        let meets = |level: &Level| {
            level.events.get(&(time % level.cycle)).is_some_and(|&in_each| in_each || level.cycle == cycle)
        };
        let is_free = !self.0.iter().take_while(|level| level.cycle <= cycle).any(meets);
        if is_free {
            self.insert(time, cycle);
        }
        is_free
    }

    fn insert(&mut self, time: Time, cycle: Time) {
        for level in self.0.iter_mut().take_while(|level| level.cycle <= cycle) {
            *level.events.entry(time % level.cycle).or_default() |= level.cycle == cycle;
        }
    }
}
