//! What one request may cost, what a refusal offers, and making room.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use takt_model::{Nanos, Plan, Scenario, Stream, read_file, read_plan};
use takt_planner::{Engine, Planner};
use takt_verifier::{Analysis, Method};

use crate::support::{assert_sound, example, options, scenario, schedule, shared, simulate, star, stream};

/// S0 sends a long burst to all others, on links whose speeds `mbps` gives by their numbers.
fn fan(listeners: usize, frames: usize, mbps: impl Fn(usize) -> usize) -> Scenario {
    let stations = (0..=listeners).map(|number| json!({"name": format!("S{number}"), "kind": "station"}));
    let nodes: Vec<Value> =
        stations.chain([json!({"name": "B", "kind": "bridge", "processing_ns": 1000})]).collect();
    let link = |number| json!({"a": format!("S{number}:1"), "b": format!("B:{number}"), "mbps": mbps(number), "propagation_ns": number});
    let burst = json!({
        "name": "burst", "talker": "S0", "listeners": Vec::from_iter((1..=listeners).map(|number| format!("S{number}"))),
        "frame_bytes": 100, "frames": frames, "period_ns": 1_000_000_000,
    });
    scenario(
        json!({"network": {"nodes": nodes, "links": Vec::from_iter((0..=listeners).map(link))}, "streams": [burst]}),
    )
}

fn planner_of(scenario: &Scenario) -> Planner {
    let mut planner = Planner::new(scenario.network.clone()).unwrap();
    planner.set_streams(scenario.streams.clone(), &options(Engine::Search)).unwrap();
    planner
}

#[test]
fn a_burst_to_many_listeners_is_followed_once_for_ports_that_are_alike() {
    let fan = fan(300, 1_000, |number| if number % 2 == 0 { 1000 } else { 100 });
    let plan = planner_of(&fan).plan();
    let mut analysis = Analysis::new(&fan.network, Method::Coarse);
    plan.ports.iter().for_each(|list| analysis.set_gates(&list.port, Some(list)));
    analysis.add(&[(0, &fan.streams[0], schedule(&plan, "burst"))]);
    assert_eq!(analysis.settle(), []);
    assert!(analysis.frames_followed() <= 3_000, "{}", analysis.frames_followed());
    assert_eq!(analysis.worst_cases(0), schedule(&plan, "burst").listeners);
}

#[test]
fn a_port_with_another_list_or_another_stream_is_judged_by_itself() {
    let mut fan = fan(6, 100, |_| 1000);
    fan.streams.push(stream(
        json!({"name": "small", "talker": "S1", "listeners": ["S4"], "frame_bytes": 1500, "period_ns": 1_000_000_000}),
    ));
    let plan = crate::support::planned(&fan, Engine::Search);
    for port in 1..=6 {
        let mut shifted = plan.clone();
        let list = shifted.ports.iter_mut().find(|list| list.port.as_str() == format!("B:{port}")).unwrap();
        list.base_ns = Nanos(list.base_ns.0 + 30_000);
        assert_ne!(takt_planner::verify(&fan, &shifted).unwrap(), [], "B:{port}");
    }
}

#[test]
fn a_stream_whose_proof_takes_too_much_memory_is_refused_and_changes_nothing() {
    let mut fan = fan(120, 10_000, |number| 1000 + number);
    let burst = fan.streams[0].clone();
    fan.streams[0] = stream(
        json!({"name": "running", "talker": "S1", "listeners": ["S0"], "frame_bytes": 64, "period_ns": 1_000_000_000}),
    );
    let mut planner = planner_of(&fan);
    let before = planner.plan();
    let entry = planner.admit(burst, &options(Engine::Search)).unwrap();
    assert!(
        entry.refusal().is_some_and(|refusal| refusal.message.contains("1000000 frames")),
        "{:?}",
        entry.refusal()
    );
    assert_eq!(planner.plan(), before);
}

#[test]
fn a_request_whose_time_is_over_admits_nothing_and_loses_nothing() {
    let ring = example("zonal-ring-frer");
    let mut planner = planner_of(&Scenario::new(ring.network.clone(), ring.streams[..4].to_vec()));
    let before = planner.plan();
    let mut late = options(Engine::Auto);
    late.time_limit = Duration::from_millis(1);
    late.began = Instant::now().checked_sub(Duration::from_secs(2));
    planner.set_streams(ring.streams.clone(), &late).unwrap();
    let plan = planner.plan();
    assert_eq!((&plan.streams[..4], &plan.ports), (&before.streams[..], &before.ports));
    assert!(plan.streams[4..].iter().all(|entry| entry.refusal().is_some()));
    assert!(planner.remove("flow1") && !planner.worst_cases("flow2").is_empty());
}

#[test]
fn an_offered_latency_is_within_five_per_cent_of_the_least_that_fits() {
    let planner = planner_of(&example("zonal-ring-frer"));
    let admit = |stream: &Stream| planner.clone().admit(stream.clone(), &options(Engine::Search)).unwrap();
    let pairs = [("CCU", "ZCU1"), ("ZCU1", "CCU"), ("ZCU2", "ZCU3")];
    for ((talker, listener), time_aware) in pairs.into_iter().flat_map(|pair| [(pair, true), (pair, false)]) {
        let mut probe = stream(json!({
            "name": "probe", "talker": talker, "listeners": [listener], "frame_bytes": 128, "period_ns": 1_000_000,
            "max_latency_ns": 1_000, "time_aware": time_aware,
        }));
        let offer = admit(&probe).refusal().unwrap().would_fit.max_latency_ns.unwrap();
        for percent in [100, 95, 90, 75, 50, 25, 10] {
            probe.max_latency_ns = Some(Nanos(offer.0 * percent / 100));
            assert_eq!(
                admit(&probe).schedule().is_some(),
                percent == 100,
                "{percent}% of {offer} for {probe:?}"
            );
        }
    }
}

#[test]
fn a_removed_stream_leaves_its_address_to_no_other() {
    let two = star(&json!({}), &json!({}), &[json!({}), json!({})]);
    let mut planner = planner_of(&Scenario::new(two.network.clone(), two.streams[..1].to_vec()));
    let address = |planner: &Planner, name| planner.entry(name).unwrap().schedule().unwrap().dest_mac;
    let first = address(&planner, "s0");
    planner.set_streams(two.streams[1..].to_vec(), &options(Engine::Search)).unwrap();
    let second = address(&planner, "s1");
    planner.remove("s1");
    planner.admit(two.streams[0].clone(), &options(Engine::Search)).unwrap();
    assert!(first != second && ![first, second].contains(&address(&planner, "s0")));
}

#[test]
fn a_small_stream_fits_a_plan_that_has_decayed() {
    let Some((scenario, earlier)) = decayed() else { return };
    let plan = Planner::keep(&scenario, &earlier, &options(Engine::Search)).unwrap().plan();
    for entry in &plan.streams {
        let was = earlier.stream(&entry.name).and_then(|entry| entry.schedule());
        let now = entry.schedule().unwrap();
        assert!(was.is_none_or(|was| (was.offset_ns, &was.hops) == (now.offset_ns, &now.hops)));
    }
    assert_sound(&scenario, &plan);
    assert_eq!(shared("tools/check-plan").and_then(|judge| simulate(&judge, &scenario, &plan, 2)), None);
}

/// A scenario, and a plan of all its streams but c1243 that has seen many changes.
fn decayed() -> Option<(Scenario, Plan)> {
    let path = shared("cases/decay.json")?;
    Some((read_file(&path).unwrap(), read_plan(&path.with_file_name("decay.plan.json")).unwrap()))
}

#[test]
fn a_few_streams_move_to_make_room() {
    let Some((mut scenario, earlier)) = decayed() else { return };
    let new = scenario.streams.iter_mut().find(|stream| stream.name == "c1243").unwrap();
    new.max_latency_ns = Some(Nanos(500_000));
    let planner = Planner::keep(&scenario, &earlier, &options(Engine::Search)).unwrap();
    let refused =
        scenario.streams.iter().find(|stream| planner.entry(&stream.name).unwrap().refusal().is_some());
    let (roomy, moved) = planner.with_room_for(refused.unwrap(), &options(Engine::Search)).unwrap().unwrap();
    let plan = roomy.plan();
    assert!(roomy.scenario() == scenario && (1..=6).contains(&moved.len()), "{moved:?}");
    for (before, after) in planner.plan().streams.iter().zip(&plan.streams) {
        let now = after.schedule().unwrap();
        assert!(
            before
                .schedule()
                .is_none_or(|was| was == now || moved.contains(&after.name) && was.dest_mac == now.dest_mac)
        );
    }
    assert_sound(&scenario, &plan);
    assert_eq!(shared("tools/check-plan").and_then(|judge| simulate(&judge, &scenario, &plan, 2)), None);
}
