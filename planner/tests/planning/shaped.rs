//! What the planner chooses for streams without windows, and what it and the verifier refuse.

use serde_json::{Value, json};
use takt_model::{CreditShaper, FailureCode, Nanos, Plan, Preemption, Refusal, Scenario, Shaper, read_file};
use takt_planner::{Engine, Planner, verify};

use crate::support::{admitted, options, planned, scenario, schedule, shared, star, stream};

fn with(shapers: &[&str], bridge: &Value, streams: &[Value]) -> Scenario {
    star(bridge, &json!({"shapers": shapers}), streams)
}

fn camera() -> Value {
    json!({"time_aware": false, "frame_bytes": 1500, "frames": 100, "period_ns": 33_000_000})
}

fn refusal(plan: &Plan, index: usize) -> &Refusal {
    plan.streams[index].refusal().unwrap_or_else(|| panic!("{:?} is admitted", plan.streams[index]))
}

#[test]
fn a_jitter_bound_gets_windows_and_a_deadline_a_priority() {
    let streams = [
        json!({"max_jitter_ns": 1_000}),
        json!({"time_aware": false, "period_ns": 10_000_000, "max_latency_ns": 150_000}),
        json!({"time_aware": false, "period_ns": 10_000_000}),
    ];
    let plan = planned(&with(&["gates", "priority"], &json!({}), &streams), Engine::Auto);
    let [control, urgent, lax] = ["s0", "s1", "s2"].map(|name| schedule(&plan, name));
    assert_eq!(
        [control.shaper, urgent.shaper, lax.shaper],
        [Shaper::Gates, Shaper::Priority, Shaper::Priority]
    );
    assert!(urgent.priority > lax.priority);
}

#[test]
fn a_long_burst_is_paced_by_what_its_talker_has() {
    let small = json!({"buffer_bytes": 20_000});
    let by_bucket = planned(&with(&["ats"], &small, &[camera()]), Engine::Auto);
    assert_eq!((admitted(&by_bucket), by_bucket.ats[0].node.as_str(), by_bucket.ports.len()), (1, "A", 0));
    let by_credit = planned(&with(&["cbs"], &small, &[camera()]), Engine::Auto);
    assert_eq!((admitted(&by_credit), by_credit.cbs[0].port.as_str(), by_credit.ats.len()), (1, "A:1", 0));
}

#[test]
fn preemption_is_used_where_a_full_frame_in_front_is_too_much() {
    let mut scenario =
        with(&["priority"], &json!({}), &[json!({"time_aware": false, "max_latency_ns": 10_000})]);
    let without = planned(&scenario, Engine::Auto);
    assert_eq!(refusal(&without, 0).code, FailureCode::LATENCY_EXCEEDED);
    // Two links, each with a best-effort frame in front, and the bridge.
    let offered = refusal(&without, 0).would_fit.max_latency_ns.unwrap().0;
    assert!((28_672..=30_105).contains(&offered), "{offered}");
    scenario.network.links.iter_mut().for_each(|link| link.preemption = true);
    let plan = planned(&scenario, Engine::Auto);
    assert_eq!((admitted(&plan), plan.preemption.len()), (1, 2));
}

#[test]
fn a_rate_alone_is_admitted_with_a_promise() {
    let update = stream(
        json!({"name": "update", "talker": "A", "listeners": ["B"], "frame_bytes": 1_000, "rate_bps": 80_000_000}),
    );
    assert_eq!((update.period_ns, update.time_aware), (Nanos(100_000), false));
    let mut scenario = with(&["priority"], &json!({}), &[]);
    scenario.streams.push(update);
    assert_eq!(
        schedule(&planned(&scenario, Engine::Auto), "update").listeners[0].latency_ns,
        Nanos(100_000_000)
    );
}

#[test]
fn a_load_beyond_all_numbers_is_refused_like_any_other() {
    let flood = json!({"shaper": "ats", "frame_bytes": 2_000, "min_frame_bytes": 1, "frames": 10_000, "period_ns": 1_000});
    let plan = planned(&with(&["ats"], &json!({"send_delay_ns": 1_000_000_000}), &[flood]), Engine::Auto);
    assert_eq!(refusal(&plan, 0).code, FailureCode::BANDWIDTH);
}

#[test]
fn a_rate_that_does_not_fit_is_offered_a_lower_one() {
    let mut scenario = with(&["priority"], &json!({}), &[json!({"frame_bytes": 980})]);
    scenario.streams[0].ask_for_rate(1_200_000_000);
    let offered = refusal(&planned(&scenario, Engine::Auto), 0).would_fit.rate_bps.unwrap();
    assert!((930_000_000..=980_000_000).contains(&offered), "{offered}");
}

#[test]
fn a_refusal_names_the_port_the_streams_and_what_would_fit() {
    let heavy = |talker: &str| json!({"talker": talker, "time_aware": false, "frame_bytes": 1_480, "period_ns": 20_000, "max_latency_ns": 1_000_000});
    let scenario = with(&["priority"], &json!({}), &[heavy("A"), heavy("C")]);
    let mut planner = Planner::new(scenario.network).unwrap();
    let [_, second] =
        [0, 1].map(|index| planner.admit(scenario.streams[index].clone(), &options(Engine::Auto)).unwrap());
    let refusal = second.refusal().unwrap();
    assert_eq!((refusal.code, refusal.port.as_ref().unwrap().as_str()), (FailureCode::BANDWIDTH, "SW:B"));
    assert_eq!(refusal.conflicts, ["s0"]);
    assert!(refusal.message.contains("needs 1200.000 Mb/s"), "{}", refusal.message);
    assert!((30_000..=31_500).contains(&refusal.would_fit.period_ns.unwrap().0), "{refusal:?}");
}

#[test]
fn bursts_that_cannot_be_paced_are_refused_for_their_memory() {
    let mut other = camera();
    other["talker"] = "C".into();
    let plan =
        planned(&with(&["priority"], &json!({"buffer_bytes": 50_000}), &[camera(), other]), Engine::Auto);
    let refusal = plan.streams.iter().find_map(|entry| entry.refusal()).unwrap();
    assert_eq!((admitted(&plan), refusal.code), (1, FailureCode::BRIDGE_RESOURCES));
    assert!(
        refusal.message.contains("at SW") && refusal.message.contains("buffer_bytes is 50000"),
        "{}",
        refusal.message
    );
}

#[test]
fn a_shaper_that_a_node_lacks_is_refused_with_the_node() {
    let lacking = with(&["cbs", "ats"], &json!({"shapers": ["cbs"]}), &[json!({"shaper": "ats"})]);
    let plan = planned(&lacking, Engine::Auto);
    assert_eq!(refusal(&plan, 0).message, "it cannot reach B by ats: the shapers of SW lack it");
    let error = star(&json!({}), &json!({}), &[json!({"shaper": "cbs"})]).validate().unwrap_err();
    assert_eq!(error.place, "streams[0].shaper");
}

#[test]
fn settings_that_cannot_be_are_faults_with_their_place_and_numbers() {
    let scenario = with(&["cbs"], &json!({}), &[json!({"shaper": "cbs", "priority": 3})]);
    let sound = planned(&scenario, Engine::Auto);
    let fault = |change: &dyn Fn(&mut Plan)| {
        let mut plan = sound.clone();
        change(&mut plan);
        verify(&scenario, &plan).unwrap()[0].to_string()
    };
    let slope = |bps: u64| fault(&|plan| plan.cbs = vec![CreditShaper::new("SW:B".parse().unwrap(), 3, bps)]);
    assert_eq!(
        slope(1_000_000_001),
        "SW:B: the idle_slope_bps of queue 3 is 1000000001, and must be from 1 to the link's 1000 Mb/s"
    );
    assert_eq!(slope(9_000_000), "SW:B: queue 3 needs 10.000 Mb/s, and is served at 9.000 Mb/s");
    assert_eq!(fault(&|plan| plan.cbs.clear()), "s0: its queue at SW:B has no credit-based shaper");
    assert_eq!(
        fault(&|plan| plan.preemption = vec![Preemption::new("A:1".parse().unwrap(), 1)]),
        "A:1: its link has no preemption"
    );
}

/// Each station sends nearly all the way round.
fn ring(bridges: usize, period_ns: u64) -> Scenario {
    let nodes = (0..bridges).flat_map(|n| {
        [
            json!({"name": format!("B{n}"), "kind": "bridge"}),
            json!({"name": format!("S{n}"), "kind": "station"}),
        ]
    });
    let links = (0..bridges).flat_map(|n| {
        [
            json!({"a": format!("S{n}:1"), "b": format!("B{n}:0"), "mbps": 1000}),
            json!({"a": format!("B{n}:1"), "b": format!("B{}:2", (n + 1) % bridges), "mbps": 1000}),
        ]
    });
    let streams = (0..bridges).map(|n| {
        let (talker, listener) = (format!("S{n}"), format!("S{}", (n + bridges - 1) % bridges));
        let path = [vec![talker.clone()], (0..bridges).map(|step| format!("B{}", (n + step) % bridges)).collect(), vec![listener.clone()]].concat();
        json!({"name": format!("s{n}"), "talker": talker, "listeners": [listener], "frame_bytes": 1_480, "period_ns": period_ns,
            "max_latency_ns": 50_000_000, "time_aware": false, "priority": 4, "path": path})
    });
    scenario(
        json!({"network": {"shapers": ["priority"], "nodes": Vec::from_iter(nodes), "links": Vec::from_iter(links)}, "streams": Vec::from_iter(streams)}),
    )
}

#[test]
fn a_ring_whose_bounds_do_not_converge_is_refused_with_its_port() {
    let plan = planned(&ring(16, 2_000_000), Engine::Auto);
    let loaded = ring(16, 185_000);
    let fault = verify(&loaded, &plan).unwrap()[0].to_string();
    assert!(fault.starts_with('B') && fault.contains("queue 4 does not converge"), "{fault}");
    assert!((8..16).contains(&admitted(&planned(&loaded, Engine::Auto))));
}

#[test]
fn the_cars_with_shapers_fit() {
    for name in ["vehicles/car03-avb.json", "vehicles/car10-full.json", "car-sensors.json"] {
        let Some(path) = shared(&format!("scenarios/{name}")) else { return };
        let scenario: Scenario = read_file(&path).unwrap();
        let plan = planned(&scenario, Engine::Auto);
        assert_eq!(admitted(&plan), scenario.streams.len(), "{name}");
        assert!(plan.ports.iter().all(|list| list.entries.len() <= 128), "{name}");
    }
}
