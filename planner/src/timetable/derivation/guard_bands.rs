//! The gaps of ports that do not look ahead, or that open each queue only once.

use takt_model::{GateEntry, GateList};

use super::ticks::Ticks;
use super::windows::is_gap;
use crate::problem::{Closing, Port, PortId, Queues, Time, Topology, nanos};

/// `lists` are those of one table.
pub(super) fn add(topology: &Topology, lists: &mut [(PortId, GateList)]) {
    for (port, list) in lists.iter_mut() {
        close_unusable_gaps(&topology.ports[*port], list);
    }
    let Some(first) = lists.first().map(|&(port, _)| &topology.ports[port]).filter(|port| port.overruns())
    else {
        return;
    };
    for list in lists.chunks_mut(1) {
        make_room(topology, list, first.limits.port_entries);
    }
    make_room(topology, lists, first.limits.entries);
    let is_shared = first.limits.shares_schedule() && lists.len() > 1;
    let mut ticks = is_shared.then(|| Ticks::of(lists.iter().map(|(_, list)| list)));
    for (port, list) in lists {
        end_gaps_early(&topology.ports[*port], list, ticks.as_mut());
    }
}

fn close_unusable_gaps(port: &Port, list: &mut GateList) {
    let least = match port.closing {
        Closing::Lookahead => 0,
        Closing::Overrun { guard_band } => guard_band + port.limits.shortest_entry,
        // No frame could start in a shorter gap, and some devices would then drop long frames in all others.
        Closing::GuardBand { .. } => port.widest_band(Queues::MAX),
    };
    let only = port.limits.one_window_per_queue.then(|| longest_gap(list));
    for (index, entry) in list.entries.iter_mut().enumerate().filter(|(_, entry)| is_gap(entry)) {
        if entry.duration_ns < nanos(least) || only.is_some_and(|only| only != Some(index)) {
            entry.gates = 0;
        }
    }
}

fn longest_gap(list: &GateList) -> Option<usize> {
    let gaps = list.entries.iter().enumerate().filter(|(_, entry)| is_gap(entry));
    gaps.max_by_key(|(_, entry)| entry.duration_ns).map(|(index, _)| index)
}

/// Each open gap will take one more entry. This closes the least useful ones until the lists have `most`.
fn make_room(topology: &Topology, lists: &mut [(PortId, GateList)], most: i64) {
    let entries = |(port, list): &(PortId, GateList)| {
        let gaps = list.entries.iter().filter(|entry| is_gap(entry)).count();
        (list.entries.len() + gaps) as i64 + topology.ports[*port].limits.splits_in(list.cycle_ns.0 as Time)
    };
    let excess = lists.iter().map(entries).sum::<i64>() - most;
    if excess <= 0 {
        return;
    }
    let mut gaps = Vec::new();
    for (place, (port, list)) in lists.iter().enumerate() {
        let longest = longest_gap(list);
        let is_claimed = topology.ports[*port].has_best_effort_claim();
        for (index, entry) in list.entries.iter().enumerate().filter(|(_, entry)| is_gap(entry)) {
            gaps.push((is_claimed || longest == Some(index), entry.duration_ns, place, index));
        }
    }
    gaps.sort_unstable();
    for &(_, _, place, index) in gaps.iter().take(excess as usize) {
        lists[place].1.entries[index].gates = 0;
    }
}

/// Closes all gates for a guard band at the end of each gap. It begins earlier where its tick is taken.
fn end_gaps_early(port: &Port, list: &mut GateList, mut ticks: Option<&mut Ticks>) {
    let Closing::Overrun { guard_band } = port.closing else { return };
    let cycle = list.cycle_ns.0 as Time;
    let mut entries = Vec::with_capacity(list.entries.len() * 3 / 2 + 1);
    let mut end = list.base_ns.0 as Time;
    for &entry in &list.entries {
        let start = end;
        end += entry.duration_ns.0 as Time;
        if !is_gap(&entry) {
            entries.push(entry);
            continue;
        }
        let earlier = std::iter::successors(Some(end - guard_band), |time| Some(time - port.limits.grid));
        let closes = earlier
            .take_while(|time| time - start >= port.limits.shortest_entry)
            .find(|&time| ticks.as_mut().is_none_or(|ticks| ticks.take(time, cycle)));
        entries.extend(closes.map(|closes| GateEntry { duration_ns: nanos(closes - start), ..entry }));
        entries.push(GateEntry { gates: 0, duration_ns: nanos(end - closes.unwrap_or(start)) });
    }
    list.entries = entries;
}
