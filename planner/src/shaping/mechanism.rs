//! Which streams get windows.

use takt_model::Shaper;

use super::first_share::{first_share, frame_times};
use super::trial::Trial;
use crate::draft::{Draft, place_windows};
use crate::placement::Unplaced;
use crate::problem::{Queues, StreamId};
use crate::run::Engine;

/// A bound of fewer full frames a hop than this is left to windows: little could queue in front.
const TIGHT: f64 = 2.0;

/// Who is given windows although a share might do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Windows {
    /// Every time-aware stream that limits its jitter. That bound then holds whatever is added later.
    ForJitter,
    /// Nobody, which leaves the others more of each link.
    Sparingly,
}

pub(super) fn may_have_windows(draft: &Draft, id: StreamId) -> bool {
    draft.registry.stream(id).shaper.is_none_or(|shaper| shaper.has_windows())
}

pub(super) fn may_share(draft: &Draft, id: StreamId) -> bool {
    draft.registry.stream(id).shaper != Some(Shaper::Gates)
}

pub(super) fn tries_windows_first(draft: &Draft, id: StreamId, windows: Windows) -> bool {
    let (stream, demand) = (draft.registry.stream(id), &draft.registry.demands()[id]);
    match stream.shaper {
        Some(shaper) => shaper.has_windows(),
        None if !demand.time_aware => false,
        None if windows == Windows::ForJitter && stream.max_jitter_ns.is_some() => true,
        None => first_share(draft, id).ok().is_none_or(|share| frame_times(draft, id, &share.route) < TIGHT),
    }
}

/// Places `streams` in one queue where that works. `shaped` are the streams that will come after them.
pub(super) fn give_windows(
    trial: &mut Trial,
    streams: &[StreamId],
    shaped: &[StreamId],
    engine: Engine,
) -> Vec<Unplaced> {
    let Trial { draft, audit, budget, .. } = trial;
    let preferred = queue_for_windows(draft, shaped);
    for &id in streams {
        draft.registry.forget_entry(id);
        let demand = draft.registry.demand_mut(id);
        demand.searched_queues = if demand.queues & preferred == 0 { Queues::MAX } else { preferred };
    }
    let left = place_windows(draft, streams, Engine::Search, budget);
    for &id in streams {
        draft.registry.demand_mut(id).searched_queues = Queues::MAX;
    }
    let left: Vec<StreamId> = left.iter().map(|left| left.stream).collect();
    let left = if left.is_empty() { Vec::new() } else { place_windows(draft, &left, engine, budget) };
    audit.follow_windows(draft, streams);
    left
}

/// The one queue that windows are put in where they can be, so that the rest are left to shares.
fn queue_for_windows(draft: &Draft, shaped: &[StreamId]) -> Queues {
    let asked = shaped.iter().filter_map(|&id| draft.registry.stream(id).priority);
    let taken = asked.fold(0, |queues: Queues, priority| queues | 1 << priority);
    [6, 7, 5, 4, 3, 2, 1]
        .map(|queue| 1 << queue & draft.topology.free_queues & !taken)
        .into_iter()
        .find(|&queue| queue != 0)
        .unwrap_or(0)
}
