//! Links that are down, and devices that no longer hold their gate lists.

use takt_model::Scenario;
use takt_planner::{Engine, Planner, verify};
use takt_verifier::{Cause, DeviceFault, Place};

use crate::support::{admitted, assert_sound, example, options, planned, schedule, stream};

/// The ring, with a stream that is free to go the other way round.
fn ring() -> Scenario {
    let mut ring = example("zonal-ring-frer");
    ring.streams.push(stream(serde_json::json!({
        "name": "free", "talker": "ZCU1", "listeners": ["CCU"], "frame_bytes": 100, "period_ns": 500_000,
    })));
    ring
}

#[test]
fn a_failure_moves_only_the_streams_that_it_cuts_off() {
    let mut scenario = ring();
    let before = planned(&scenario, Engine::Search);
    scenario.network.links[0].down = true;
    let faults = format!("{:?}", verify(&scenario, &before).unwrap());
    assert!(faults.contains("the link at SW2:1 is down"), "{faults}");

    let after = Planner::keep(&scenario, &before, &options(Engine::Search)).unwrap().plan();
    assert_sound(&scenario, &after);
    let differing = before.streams.iter().zip(&after.streams).filter(|(old, new)| old != new);
    assert_eq!(differing.map(|(old, _)| old.name.as_str()).collect::<Vec<_>>(), ["flow7", "free"]);
    let pinned = after.stream("flow7").unwrap().refusal().unwrap();
    assert!(pinned.proven && pinned.message.starts_with("the link at SW2:1 is down"), "{pinned:?}");
    assert_eq!(schedule(&after, "free").hops.len(), 5);
    assert_eq!(schedule(&after, "free").dest_mac, schedule(&before, "free").dest_mac);

    scenario.network.links[0].down = false;
    let healed = Planner::keep(&scenario, &after, &options(Engine::Search)).unwrap().plan();
    assert_sound(&scenario, &healed);
    assert_eq!((admitted(&healed), healed.stream("free")), (9, after.stream("free")));
}

#[test]
fn no_engine_routes_over_a_link_that_is_down() {
    let mut scenario = ring();
    scenario.network.links[0].down = true;
    scenario.streams.retain(|stream| ["flow1", "free"].contains(&stream.name.as_str()));
    for engine in [Engine::Search, Engine::Z3] {
        let plan = planned(&scenario, engine);
        assert_eq!(admitted(&plan), 2);
        assert!(plan.ports.iter().all(|list| !["SW1:1", "SW2:1"].contains(&list.port.as_str())));
    }
}

#[test]
fn a_stream_is_not_blamed_for_a_port_of_the_same_name() {
    let mut scenario = ring();
    scenario.streams.push(stream(serde_json::json!({
        "name": "SW1:3", "talker": "ZCU2", "listeners": ["ZCU3"], "frame_bytes": 100, "period_ns": 500_000,
        "earliest_offset_ns": 250_000,
    })));
    let before = planned(&scenario, Engine::Search);
    // If it were placed again, it would now get an earlier offset.
    scenario.streams.last_mut().unwrap().earliest_offset_ns.0 = 0;
    let longest = before.ports.iter().find(|list| list.port.as_str() == "SW1:3").unwrap().entries.len();
    let bridge = scenario.network.nodes.iter_mut().find(|node| node.name == "SW1").unwrap();
    bridge.max_gate_entries = Some(longest as u32 - 1);
    let faults = takt_verifier::verify(&scenario, &before).unwrap();
    assert_eq!(faults[0].place, Place::Port("SW1:3".parse().unwrap()));
    assert!(matches!(faults[0].cause, Cause::Device(DeviceFault::TooManyEntries(..))), "{faults:?}");

    let after = Planner::keep(&scenario, &before, &options(Engine::Search)).unwrap().plan();
    assert_eq!(after.stream("SW1:3"), before.stream("SW1:3"));
}
