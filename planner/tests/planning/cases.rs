//! Small scenarios that plainly fit.

use takt_model::{Plan, Scenario, read_file};
use takt_planner::Engine;

use crate::support::{admitted, planned, shared, simulate};

/// The plan of one of the shared cases, which the independent simulator has passed.
fn plan_of(name: &str, change: impl Fn(&mut Scenario)) -> Option<Plan> {
    let mut scenario: Scenario = read_file(&shared(&format!("cases/{name}.json"))?).unwrap();
    change(&mut scenario);
    let plan = planned(&scenario, Engine::Auto);
    assert_eq!(simulate(&shared("tools/check-plan")?, &scenario, &plan, 4), None);
    Some(plan)
}

fn least_usable_share(plan: &Plan) -> f64 {
    plan.best_effort.iter().map(|left| f64::from(left.usable_share)).fold(1.0, f64::min)
}

#[test]
fn a_fast_stream_is_collected_so_that_full_frames_pass() {
    for (name, streams, share) in [("audio", 1, 0.75), ("audio-video", 2, 0.51)] {
        let Some(plan) = plan_of(name, |_| {}) else { return };
        assert_eq!(admitted(&plan), streams, "{name}");
        assert!(least_usable_share(&plan) >= share, "{name}: {:?}", plan.best_effort);
    }
}

#[test]
fn a_period_off_the_grid_fits_with_an_earliest_offset() {
    let Some(plan) = plan_of("30fps", |_| {}) else { return };
    assert_eq!(plan.streams[0].schedule().unwrap().offset_ns.0, 1_000);
}

#[test]
fn short_lists_keep_their_slots() {
    let limit = |scenario: &mut Scenario| {
        scenario.network.nodes.iter_mut().for_each(|node| node.max_gate_entries = Some(128));
    };
    let Some(plan) = plan_of("entries", limit) else { return };
    assert_eq!(admitted(&plan), 12);
    assert!(least_usable_share(&plan) >= 0.84, "{:?}", plan.best_effort);
}

#[test]
fn the_verifier_proves_what_the_search_finds_among_odd_periods() {
    let Some(plan) = plan_of("unprovable", |_| {}) else { return };
    assert!(admitted(&plan) >= 20, "{:?}", plan.streams);
}
