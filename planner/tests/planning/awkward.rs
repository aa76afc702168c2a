//! Ordinary input that is hard on schedulers. Each plan is verified and simulated.

use serde_json::{Value, json};
use takt_model::{FailureCode, Plan, Scenario};
use takt_planner::Engine;

use crate::support::{admitted, planned, scenario, schedule};

const PROFILES: [&str; 3] = ["generic", "sja1110", "linux"];

/// Nodes whose names begin with `SW` are bridges.
fn network(links: &[(&str, &str, u32)], profile: &str, streams: &[Value]) -> Scenario {
    let names: std::collections::BTreeSet<&str> = links.iter().flat_map(|&(a, b, _)| [a, b]).collect();
    let node = |name: &str| match name.starts_with("SW") {
        true => {
            json!({"name": name, "kind": "bridge", "profile": profile, "processing_ns": 3000, "processing_min_ns": 2000})
        }
        false => json!({"name": name, "kind": "station"}),
    };
    let link = |(port, (a, b, mbps)): (usize, &(&str, &str, u32))| json!({"a": format!("{a}:{port}"), "b": format!("{b}:{port}"), "mbps": mbps});
    let (nodes, links): (Vec<_>, Vec<_>) =
        (names.into_iter().map(node).collect(), links.iter().enumerate().map(link).collect());
    let named = |(index, stream): (usize, &Value)| with(stream.clone(), json!({"name": format!("s{index}")}));
    let streams: Vec<_> = streams.iter().enumerate().map(named).collect();
    scenario(json!({"network": {"sync_error_ns": 200, "nodes": nodes, "links": links}, "streams": streams}))
}

const LINE: [(&str, &str, u32); 4] =
    [("A", "SW1", 1000), ("B", "SW1", 1000), ("SW1", "SW2", 1000), ("SW2", "C", 1000)];

fn to_c(talker: &str, period: u64) -> Value {
    json!({"talker": talker, "listeners": ["C"], "frame_bytes": 300, "period_ns": period})
}

fn with(mut stream: Value, fields: Value) -> Value {
    stream.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    stream
}

#[track_caller]
fn all_fit(scenario: &Scenario) -> Plan {
    let plan = planned(scenario, Engine::Auto);
    assert_eq!(plan.streams.iter().find(|entry| entry.refusal().is_some()), None);
    plan
}

fn most_entries(plan: &Plan) -> usize {
    plan.ports.iter().map(|list| list.entries.len()).max().unwrap()
}

#[track_caller]
fn periods_make_short_lists(periods: &[u64]) {
    let streams: Vec<Value> =
        periods.iter().zip(["A", "B"].iter().cycle()).map(|(&period, talker)| to_c(talker, period)).collect();
    for profile in PROFILES {
        let plan = all_fit(&network(&LINE, profile, &streams));
        assert!(most_entries(&plan) <= 128, "{profile}: {} entries", most_entries(&plan));
    }
}

#[test]
fn a_millisecond_beside_two_seconds() {
    periods_make_short_lists(&[1_000_000, 2_000_000_000, 2_000_000_000, 1_000_000]);
}

#[test]
fn thirty_and_sixty_hertz_beside_ten_milliseconds() {
    periods_make_short_lists(&[33_333_333, 16_666_667, 10_000_000, 10_000_000]);
}

#[test]
fn one_odd_period_does_not_stretch_the_cycle() {
    periods_make_short_lists(&[50_000, 50_000, 250_000, 500_000, 800_000]);
}

#[test]
fn coprime_periods() {
    periods_make_short_lists(&[999_983, 1_000_003, 1_299_709, 7_368_787]);
    periods_make_short_lists(&[7_000_000, 11_000_000, 13_000_000, 17_000_000, 19_000_000]);
    periods_make_short_lists(&[3_599_999_999_999, 3_600_000_000_000, 100_003]);
}

#[test]
fn a_latency_bound_above_the_period() {
    let stream = with(to_c("A", 10_000), json!({"max_latency_ns": 50_000}));
    for profile in PROFILES {
        let plan = all_fit(&network(
            &LINE,
            profile,
            &[stream.clone(), with(stream.clone(), json!({"talker": "B"}))],
        ));
        assert!(schedule(&plan, "s0").listeners[0].latency_ns.0 > 10_000);
    }
}

#[test]
fn a_camera_burst_of_hundreds_of_frames() {
    let control = with(to_c("B", 1_000_000), json!({"max_latency_ns": 100_000, "max_jitter_ns": 1000}));
    for (profile, period, time_aware) in
        [("generic", 33_333_333, true), ("sja1110", 33_333_333, false), ("linux", 40_000_000, true)]
    {
        let camera =
            with(to_c("A", period), json!({"frames": 600, "frame_bytes": 1500, "time_aware": time_aware}));
        assert!(most_entries(&all_fit(&network(&LINE, profile, &[camera, control.clone()]))) <= 128);
    }
}

#[test]
fn mixed_link_speeds() {
    let links = [("A", "SW1", 10), ("B", "SW1", 10_000), ("SW1", "SW2", 2500), ("SW2", "C", 100)];
    let streams =
        ["A", "B"].map(|talker| with(to_c(talker, 5_000_000), json!({"frames": 4, "min_frame_bytes": 64})));
    PROFILES.into_iter().for_each(|profile| drop(all_fit(&network(&links, profile, &streams))));
}

#[test]
fn parallel_links_carry_more_than_one_could_and_are_two_ways() {
    let links = [
        ("A", "SW1", 1000),
        ("B", "SW1", 1000),
        ("SW1", "SW2", 100),
        ("SW1", "SW2", 100),
        ("SW2", "C", 1000),
    ];
    let heavy = ["A", "B"].map(|talker| with(to_c(talker, 1_000_000), json!({"frames": 24})));
    all_fit(&network(&links, "generic", &heavy));
    let plan = all_fit(&network(&links, "generic", &[with(to_c("A", 1_000_000), json!({"redundancy": 2}))]));
    assert_eq!(weak_links(&plan), ["A:0", "SW2:4"]);
}

fn weak_links(plan: &Plan) -> Vec<&str> {
    schedule(plan, "s0").single_points_of_failure.iter().map(|link| link.a.as_str()).collect()
}

#[test]
fn members_are_disjoint_where_the_shortest_path_blocks_every_second_one() {
    // SW1 > SW2 > SW3 > SW4 is the shortest, and cuts both detours.
    let trap = [
        "A SW1", "SW1 SW2", "SW2 SW3", "SW3 SW4", "SW4 C", "SW4 D", "SW1 SWa", "SWa SWb", "SWb SW3",
        "SW2 SWc", "SWc SWd", "SWd SW4",
    ];
    let links = trap.map(|link| link.split_once(' ').map(|(a, b)| (a, b, 1000)).unwrap());
    for (listeners, weak) in
        [(json!(["C"]), &["A:0", "SW4:4"][..]), (json!(["C", "D"]), &["A:0", "SW4:4", "SW4:5"])]
    {
        let scenario = network(
            &links,
            "generic",
            &[with(to_c("A", 1_000_000), json!({"redundancy": 2, "listeners": listeners}))],
        );
        for engine in [Engine::Search, Engine::Z3] {
            assert_eq!(weak_links(&planned(&scenario, engine)), weak, "{engine}");
        }
    }
}

#[test]
fn a_recovery_function_remembers_all_that_passes_before_the_slow_copy() {
    let links = [("A", "SW1", 1000), ("SW1", "SW2", 1000), ("SW1", "SW2", 1000), ("SW2", "C", 1000)];
    let mut far = network(
        &links,
        "generic",
        &[with(to_c("A", 100_000), json!({"redundancy": 2, "max_latency_ns": 1_000_000}))],
    );
    far.network.links[2].propagation_ns.0 = 50_000;
    let plan = all_fit(&far);
    let [recovery] = &schedule(&plan, "s0").recovery[..] else { panic!("{plan:?}") };
    assert_eq!((recovery.port.as_ref().unwrap().as_str(), recovery.history_length), ("SW2:3", 2));
    assert!((51_000..56_000).contains(&recovery.delay_difference_ns.0), "{recovery:?}");
    assert_eq!(recovery.reset_ns.0, recovery.delay_difference_ns.0 + 100_000);

    // With a second port, the listener recovers by itself, and the copies need not wait for each other.
    let links = [("A", "SW1", 1000), ("SW1", "C", 1000), ("SW1", "C", 1000)];
    let mut far = network(
        &links,
        "generic",
        &[with(to_c("A", 100_000), json!({"redundancy": 2, "max_latency_ns": 1_000_000, "frames": 2}))],
    );
    far.network.links[2].propagation_ns.0 = 350_000;
    let recovery = schedule(&all_fit(&far), "s0").recovery.clone();
    assert_eq!((&recovery[0].node[..], &recovery[0].port, recovery[0].history_length), ("C", &None, 10));
}

#[test]
fn loose_streams_share_windows_when_lists_must_be_short() {
    let streams: Vec<Value> =
        (0..40).map(|index| to_c(["A", "B"][index % 2], 1_000_000 << (index % 3))).collect();
    let mut scenario = network(&LINE, "generic", &streams);
    scenario.network.nodes.iter_mut().for_each(|node| node.max_gate_entries = Some(12));
    assert!(most_entries(&all_fit(&scenario)) <= 12);
}

#[test]
fn best_effort_keeps_a_gap_for_a_full_frame_while_there_is_room() {
    // At offset 0, the far talker's frame would halve the only gap.
    let streams = ["A", "B"].map(|talker| with(to_c(talker, 25_000), json!({"max_latency_ns": 100_000})));
    let mut scenario = network(&LINE, "generic", &streams);
    scenario.network.links[1].propagation_ns.0 = 12_500;
    let plan = all_fit(&scenario);
    assert_eq!(plan.best_effort.len(), plan.ports.len());
    for (list, best_effort) in plan.ports.iter().zip(&plan.best_effort) {
        let open: u64 =
            list.entries.iter().filter(|entry| entry.gates & 1 == 1).map(|entry| entry.duration_ns.0).sum();
        assert_eq!(f64::from(best_effort.share), open as f64 / 25_000.0);
        assert!(
            best_effort.longest_gap_ns.0 >= 12_336 && best_effort.usable_share <= best_effort.share,
            "{best_effort:?}"
        );
    }
}

#[test]
fn a_stream_without_a_way_is_named_and_the_others_are_planned() {
    let links = [&LINE[..], &[("D", "SW9", 1000)]].concat();
    let good = to_c("A", 1_000_000);
    let faults = [
        json!({"listeners": ["C", "D"]}),
        json!({"path": ["A", "SW2", "C"]}),
        json!({"frame_bytes": 9000}),
        json!({}),
    ];
    let plan =
        planned(&network(&links, "generic", &faults.map(|fields| with(good.clone(), fields))), Engine::Auto);
    assert_eq!(admitted(&plan), 1);
    for (entry, (code, bound, words)) in plan.streams.iter().zip([
        (FailureCode::BRIDGE_RESOURCES, "listeners", "no route leads from A to D"),
        (FailureCode::BRIDGE_RESOURCES, "path", "no link joins A and SW2"),
        (
            FailureCode::FRAME_TOO_LARGE,
            "frame_bytes",
            "the link at A:0 carries 2000; it would fit with frame_bytes = 2000",
        ),
    ]) {
        let refusal = entry.refusal().unwrap();
        assert_eq!((refusal.code, refusal.proven, refusal.bound.as_deref()), (code, true, Some(bound)));
        assert!(refusal.message.contains(words), "{}", refusal.message);
    }
}

#[test]
fn a_refusal_names_the_lowest_latency_and_the_streams_in_the_way() {
    let least =
        schedule(&all_fit(&network(&LINE, "generic", &[to_c("A", 1_000_000)])), "s0").listeners[0].latency_ns;
    let hasty = planned(
        &network(&LINE, "generic", &[with(to_c("A", 1_000_000), json!({"max_latency_ns": 5000}))]),
        Engine::Auto,
    );
    assert_eq!(hasty.streams[0].refusal().unwrap().would_fit.max_latency_ns, Some(least));

    let urgent = |talker| with(to_c(talker, 1_000_000), json!({"deadline_ns": least}));
    let bystander = with(to_c("C", 1_000_000), json!({"listeners": ["A"]}));
    for (engine, words) in [(Engine::Search, "without s"), (Engine::Auto, "Z3 finds no room beside s")] {
        let plan =
            planned(&network(&LINE, "generic", &[urgent("A"), urgent("B"), bystander.clone()]), engine);
        let loser = plan.streams.iter().position(|entry| entry.refusal().is_some()).unwrap();
        let refusal = plan.streams[loser].refusal().unwrap();
        assert_eq!((&refusal.conflicts[..], refusal.proven), (&[format!("s{}", 1 - loser)][..], false));
        assert!(refusal.message.contains(words) && refusal.port.is_some(), "{refusal:?}");
        assert_eq!(refusal.would_fit.deadline_ns.unwrap().0, least.0 + 2560);
    }
}
