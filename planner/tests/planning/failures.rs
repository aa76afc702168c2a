//! Links that are down.

use takt_model::Scenario;
use takt_planner::{Engine, Planner, verify};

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
