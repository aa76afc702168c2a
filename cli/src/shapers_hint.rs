//! Whether shapers would plainly help a scenario that names none.

use std::time::Duration;

use takt_model::{Plan, Scenario, Shaper};
use takt_planner::{Engine, Options};

/// A hint must not cost much beside the plan.
const MOST_STREAMS: usize = 2_000;
const TIME_LIMIT: Duration = Duration::from_secs(1);
/// Few switches hold a longer gate list.
const LONG_LIST: usize = 1_024;

/// The figures are those of a plan that has been made and proven with shapers.
pub(crate) fn for_plan(scenario: &Scenario, plan: &Plan) -> Option<String> {
    let network = &scenario.network;
    let names_none = network.shapers.is_none() && network.nodes.iter().all(|node| node.shapers.is_none());
    let could_share =
        scenario.streams.iter().any(|stream| !stream.time_aware && stream.sample_bytes.is_none());
    let before = Costs::of(plan);
    let is_troubled = before.refused > 0 || before.entries > LONG_LIST || before.crowded > 0;
    if !(names_none && could_share && is_troubled) || scenario.streams.len() > MOST_STREAMS {
        return None;
    }
    let mut shaped = scenario.clone();
    shaped.network.shapers = Some(vec![Shaper::Gates, Shaper::Priority, Shaper::Cbs]);
    let mut options = Options::default();
    options.engine = Engine::Search;
    options.time_limit = TIME_LIMIT;
    let after = Costs::of(&takt_planner::plan(&shaped, &options).ok()?);
    let gain = if after.refused < before.refused {
        format!("{} more streams fit", before.refused - after.refused)
    } else if after.refused > before.refused {
        return None;
    } else if after.crowded < before.crowded {
        format!("windows take over half of {} ports in place of {}", after.crowded, before.crowded)
    } else if before.entries > LONG_LIST && after.entries <= LONG_LIST {
        format!("the longest gate list has {} entries in place of {}", after.entries, before.entries)
    } else {
        return None;
    };
    Some(format!(
        "Shapers would help, if the devices have them. With shapers = [\"gates\", \"priority\", \"cbs\"] in the network, {gain}."
    ))
}

struct Costs {
    refused: usize,
    entries: usize,
    /// The ports whose windows leave full best-effort frames less than half of the time.
    crowded: usize,
}

impl Costs {
    fn of(plan: &Plan) -> Self {
        Self {
            refused: plan.streams.iter().filter(|entry| entry.refusal().is_some()).count(),
            entries: plan.ports.iter().map(|list| list.entries.len()).max().unwrap_or(0),
            crowded: plan.best_effort.iter().filter(|left| f64::from(left.usable_share) < 0.5).count(),
        }
    }
}
