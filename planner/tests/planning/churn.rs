//! What is left of a plan after streams have come and gone.

use serde_json::json;
use takt_model::{Plan, Stream};
use takt_planner::{Engine, Planner};

use crate::support::{assert_sound, example, options, stream};

fn any_phase(name: &str, frame_bytes: u32, max_latency_ns: u64) -> Stream {
    stream(json!({
        "name": name, "talker": "CCU", "listeners": ["ZCU1"], "frame_bytes": frame_bytes, "priority": 5,
        "period_ns": 10_000_000, "max_latency_ns": max_latency_ns, "time_aware": false,
    }))
}

/// The plan once `leaving` has shared a lane with `staying` and gone, and the one in which it never was.
fn with_and_without(staying: &Stream, leaving: Stream) -> (Plan, Plan) {
    let mut planner = Planner::new(example("zonal-ring").network).unwrap();
    planner.admit(staying.clone(), &options(Engine::Search)).unwrap();
    let alone = planner.plan();
    let name = leaving.name.clone();
    planner.admit(leaving, &options(Engine::Search)).unwrap();
    let shared = planner.plan();
    assert!(shared.reservations.len() == 1 && shared.reservations[0].streams.len() == 2);
    assert!(open_share(&shared) > 2.0 * open_share(&alone));
    planner.remove(&name);
    assert_sound(&planner.scenario(), &planner.plan());
    assert_eq!(planner.plan().streams, alone.streams);
    (planner.plan(), alone)
}

fn open_share(plan: &Plan) -> f64 {
    let lane = &plan.reservations[0];
    lane.windows[0].length_ns.0 as f64 / lane.every_ns.0 as f64
}

#[test]
fn a_lane_narrows_when_a_large_stream_leaves() {
    let (after, alone) =
        with_and_without(&any_phase("small", 64, 2_000_000), any_phase("large", 1_500, 2_000_000));
    let lengths =
        |plan: &Plan| Vec::from_iter(plan.reservations[0].windows.iter().map(|window| window.length_ns));
    assert_eq!(lengths(&after), lengths(&alone));
}

#[test]
fn a_lane_slows_down_when_an_urgent_stream_leaves() {
    let (after, alone) =
        with_and_without(&any_phase("calm", 100, 8_000_000), any_phase("urgent", 100, 300_000));
    assert_eq!(after.reservations[0].every_ns, alone.reservations[0].every_ns);
}

#[test]
fn rare_slots_leave_room_for_a_later_lane() {
    let mut planner = Planner::new(example("zonal-ring").network).unwrap();
    for number in 0..60 {
        let slot = stream(json!({
            "name": format!("slot{number}"), "talker": "CCU", "listeners": ["ZCU1"], "frame_bytes": 1_500,
            "period_ns": 20_000_000, "max_jitter_ns": 1_000,
        }));
        assert!(planner.admit(slot, &options(Engine::Search)).unwrap().schedule().is_some());
    }
    let entry = planner.admit(any_phase("lane", 1_500, 400_000), &options(Engine::Search)).unwrap();
    assert!(entry.schedule().is_some(), "{entry:?}");
    assert_sound(&planner.scenario(), &planner.plan());
}

#[test]
fn the_periods_of_added_lanes_divide_one_another() {
    let mut planner = Planner::new(example("zonal-ring").network).unwrap();
    for (priority, latency) in [(1, 400_000), (2, 2_000_000), (3, 700_000), (4, 9_000_000)] {
        let mut stream = any_phase(&format!("lane{priority}"), 1_500, latency);
        stream.priority = Some(priority);
        planner.admit(stream, &options(Engine::Search)).unwrap();
    }
    let periods = Vec::from_iter(planner.plan().reservations.iter().map(|lane| lane.every_ns.0));
    assert_eq!(periods, [250_000, 1_000_000, 500_000, 1_000_000]);
}
