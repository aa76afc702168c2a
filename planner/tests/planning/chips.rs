//! Each capability of a device, with figures worked out by hand. A full frame takes 12,336 ns.

use serde_json::{Value, json};
use takt_model::{FailureCode, GateList, Nanos, Plan, Profile, Refusal, Scenario};
use takt_planner::{Derivation, Engine, Planner, verify};
use takt_verifier::{Warning, examine, warnings};

use crate::support::{ENGINES, admitted, example, options, planned, schedule, star};

fn on(capabilities: &Value, streams: &[Value]) -> Scenario {
    star(&json!({"capabilities": capabilities}), &json!({}), streams)
}

fn list<'a>(plan: &'a Plan, port: &str) -> &'a GateList {
    plan.ports.iter().find(|list| list.port.as_str() == port).unwrap()
}

fn entries(plan: &Plan, port: &str) -> Vec<(u8, u64)> {
    list(plan, port).entries.iter().map(|entry| (entry.gates, entry.duration_ns.0)).collect()
}

#[track_caller]
fn only_refusal(plan: &Plan) -> &Refusal {
    let refusals: Vec<_> = plan.streams.iter().filter_map(|entry| entry.refusal()).collect();
    assert_eq!(refusals.len(), 1, "{refusals:?}");
    refusals[0]
}

fn faults(scenario: &Scenario, plan: &Plan) -> String {
    verify(scenario, plan).unwrap().iter().map(|fault| format!("{fault}\n")).collect()
}

#[test]
fn each_way_to_close_a_gate_has_its_list_and_needs_it() {
    let stream = [json!({"priority": 6})];
    let max_sdu = [1_500, 1_500, 1_500, 1_500, 1_500, 1_500, 208, 1_500];
    let looking_ahead = planned(&on(&json!({}), &stream), Engine::Search);
    for (capabilities, expected, fault) in [
        (json!({"gate_closing": "lookahead"}), &[(64, 1_000), (191, 99_000)][..], ""),
        (json!({"gate_closing": "overrun"}), &[(64, 1_000), (191, 86_664), (0, 12_336)], "no guard band"),
        (json!({"gate_closing": "guard_band"}), &[(64, 12_336), (191, 87_664)], "never open long enough"),
        (
            json!({"gate_closing": "guard_band", "max_sdu_bytes": max_sdu, "guard_margin_ns": 35}),
            &[(64, 2_035), (191, 97_965)],
            "never open long enough",
        ),
    ] {
        let scenario = on(&capabilities, &stream);
        for engine in ENGINES {
            let plan = planned(&scenario, engine);
            assert_eq!(entries(&plan, "SW:B"), expected, "{engine}: {capabilities}");
            assert_eq!(schedule(&plan, "s0").listeners[0].latency_ns, Nanos(4_000));
        }
        let found = faults(&scenario, &looking_ahead);
        assert!(found.contains(fault) && found.is_empty() == fault.is_empty(), "{capabilities}: {found}");
        let breach = takt_simulator::check(&scenario, &looking_ahead, 0).unwrap();
        assert_eq!(breach.is_none(), fault.is_empty(), "{capabilities}");
    }
}

#[test]
fn a_guard_band_one_nanosecond_short_is_a_fault() {
    let scenario = on(&json!({"gate_closing": "overrun"}), &[json!({})]);
    let mut plan = planned(&scenario, Engine::Search);
    // A frame starts while its gate is open, so 1 ns before the guard band at the latest.
    for fault in [false, true] {
        let list = plan.ports.iter_mut().find(|list| list.port.as_str() == "SW:B").unwrap();
        list.entries[1].duration_ns.0 += 1;
        list.entries[2].duration_ns.0 -= 1;
        assert_eq!(faults(&scenario, &plan).contains("no guard band"), fault);
        assert_eq!(takt_simulator::check(&scenario, &plan, 0).unwrap().is_some(), fault);
    }
}

#[test]
fn one_guard_band_serves_several_windows() {
    let streams =
        [json!({}), json!({"talker": "C"}), json!({"frames": 3}), json!({"talker": "C", "frames": 2})];
    let plan = planned(&on(&json!({"gate_closing": "overrun"}), &streams), Engine::Search);
    let open: Vec<_> = entries(&plan, "SW:B").into_iter().filter(|(gates, _)| gates & 1 == 1).collect();
    assert!(admitted(&plan) == 4 && open.len() == 1 && open[0].1 >= 100_000 - 12_336 - 8_000, "{open:?}");
}

#[test]
fn a_talker_that_overruns_closes_its_lane_a_frame_early() {
    let mut scenario = on(&json!({}), &[json!({"time_aware": false, "priority": 1, "period_ns": 1_000_000})]);
    scenario.network.nodes[0].gate_lookahead = Some(false);
    for engine in ENGINES {
        assert_eq!(entries(&planned(&scenario, engine), "A:1")[..2], [(2, 1_000), (0, 1_000)]);
    }
}

#[test]
fn a_full_table_costs_best_effort_its_smallest_gaps() {
    let at = |offset: u64| json!({"earliest_offset_ns": offset, "latest_offset_ns": offset});
    let streams = [at(0), at(20_000), at(50_000)];
    let gaps = |most: u32| {
        let plan = planned(
            &on(&json!({"gate_closing": "overrun", "max_gate_entries": most}), &streams),
            Engine::Search,
        );
        assert_eq!(admitted(&plan), 3);
        entries(&plan, "SW:B")
            .iter()
            .filter(|(gates, _)| gates & 1 == 1)
            .map(|&(_, open)| open)
            .collect::<Vec<_>>()
    };
    assert_eq!([9, 8, 7].map(gaps), [&[6_664, 16_664, 36_664][..], &[16_664, 36_664], &[36_664]]);
}

#[test]
fn a_long_entry_is_split() {
    let plan = planned(&on(&json!({"longest_entry_ns": 40_000}), &[json!({"priority": 6})]), Engine::Search);
    assert_eq!(entries(&plan, "SW:B"), [(64, 1_000), (191, 33_000), (191, 33_000), (191, 33_000)]);
}

#[test]
fn each_limit_is_reached_and_then_named_with_its_numbers() {
    let three = |more: Value| [json!({}), json!({"vid": 3, "priority": 2}), more];
    let from_c = json!({"talker": "C", "vid": 4, "priority": 3});
    let burst = json!({"frames": 9, "talker": "C", "time_aware": false, "period_ns": 1_000_000, "max_latency_ns": 40_000});
    for (field, enough, streams, numbers) in [
        ("forwarding_entries", 3, three(from_c.clone()), "need 3 forwarding entries"),
        ("vlans", 3, three(from_c.clone()), "need 3 VLANs"),
        ("policers", 3, three(from_c.clone()), "need 3 policers"),
        ("stream_identities", 3, three(from_c.clone()), "need 3 stream identities"),
        ("max_scheduled_queues", 2, [json!({"priority": 2}), json!({"priority": 2}), from_c.clone()], "SW:B"),
        ("max_gate_entries", 6, three(from_c.clone()), "SW:B"),
        ("max_chip_gate_entries", 6, three(json!({"listeners": ["C"]})), "SW:"),
        ("max_gated_ports", 2, three(json!({"listeners": ["C"]})), "SW:"),
    ] {
        for engine in ENGINES {
            assert_eq!(admitted(&planned(&on(&json!({field: enough}), &streams), engine)), 3, "{field}");
            let plan = planned(&on(&json!({field: enough - 1}), &streams), engine);
            let refusal = plan.streams.iter().find_map(|entry| entry.refusal()).expect(field);
            let is_named =
                [field, numbers, &(enough - 1).to_string()].iter().all(|part| refusal.message.contains(part));
            assert!(is_named && refusal.code == FailureCode::BRIDGE_RESOURCES, "{engine}: {refusal:?}");
        }
    }
    let refusal = |capabilities: Value| {
        only_refusal(&planned(&on(&capabilities, std::slice::from_ref(&burst)), Engine::Search)).clone()
    };
    let no_memory = refusal(json!({"buffer_bytes": 127, "block_bytes": 64}));
    assert!(
        no_memory.message.contains("bytes of frame memory, and the bridge's buffer_bytes is 127"),
        "{no_memory:?}"
    );
    assert_eq!(no_memory.code, FailureCode::BRIDGE_RESOURCES);
    let too_large = refusal(json!({"gate_closing": "guard_band", "max_sdu_bytes": vec![82; 8]}));
    assert!(too_large.message.contains("max_sdu_bytes") && too_large.code == FailureCode::FRAME_TOO_LARGE);
}

#[test]
fn memory_is_counted_in_blocks_over_all_streams() {
    // Both frames arrive at once, and so both are in the bridge whatever the plan.
    let at_once = |talker: &str| json!({"talker": talker, "latest_offset_ns": 0, "frame_bytes": 129});
    let with =
        |bytes: u32| on(&json!({"buffer_bytes": bytes, "block_bytes": 128}), &[at_once("A"), at_once("C")]);
    let plan = planned(&with(512), Engine::Search);
    let findings = examine(&with(512), &plan).unwrap();
    assert_eq!((admitted(&plan), findings.buffers[0].bytes), (2, 512));
    let shortage = "the streams need 512 bytes of frame memory, and its buffer_bytes is 511";
    assert_eq!(faults(&with(511), &plan), format!("SW: {shortage}\n"));
    let short = planned(&with(511), Engine::Search);
    let refusal = only_refusal(&short);
    assert!(
        refusal.message.contains(shortage) && refusal.code == FailureCode::BRIDGE_RESOURCES,
        "{refusal:?}"
    );
}

#[test]
fn a_burst_is_spread_until_its_queue_holds_it() {
    let burst = [json!({"frames": 40, "time_aware": false, "period_ns": 50_000_000})];
    let scenario = on(&json!({"queue_frames": 8}), &burst);
    let plan = planned(&scenario, Engine::Search);
    assert_eq!(admitted(&plan), 1);
    assert!(examine(&scenario, &plan).unwrap().buffers[0].queues[0].frames <= 8);
    let unlimited = planned(&on(&json!({}), &burst), Engine::Search);
    assert!(faults(&scenario, &unlimited).contains("40 frames in queue 1, and its queue_frames is 8"));
}

#[test]
fn gptp_keeps_its_queue_and_its_time() {
    let gptp = json!({"gptp": {"grandmaster": "A"}});
    // Streams that cannot share a lane each need a queue at their talker.
    let spread = json!({"time_aware": false, "frames": 100, "period_ns": 10_000_000, "frame_bytes": 1_000});
    for (network, queues) in [(json!({}), 7), (gptp.clone(), 6)] {
        let mut scenario = star(&json!({}), &network, &vec![spread.clone(); 7]);
        scenario.network.nodes[3].capabilities = serde_json::from_value(json!({"queue_frames": 60})).unwrap();
        let plan = planned(&scenario, Engine::Search);
        assert_eq!(
            plan.streams.iter().filter_map(|entry| entry.schedule()).map(|own| own.priority).max(),
            Some(queues)
        );
    }
    for engine in ENGINES {
        let full = [json!({"frames": 99})];
        assert_eq!(admitted(&planned(&star(&json!({"processing_ns": 0}), &json!({}), &full), engine)), 1);
        let plan = planned(&star(&json!({"processing_ns": 0}), &gptp, &full), engine);
        assert!(only_refusal(&plan).message.contains("gPTP"), "{:?}", plan.streams);

        let asking = star(&json!({}), &gptp, &[json!({"priority": 7})]);
        let found = warnings(&asking.network, &planned(&asking, engine));
        assert_eq!(found, [Warning::SharesGptpQueue("s0".to_owned())]);
    }
}

#[test]
fn best_effort_gets_what_its_link_demands() {
    for (closing, most) in [("lookahead", 990), ("overrun", 866), ("guard_band", 876)] {
        let demanding = |mbps| {
            let mut scenario = on(&json!({"gate_closing": closing}), &[json!({"max_jitter_ns": 0})]);
            scenario.network.links[1].best_effort_mbps = Some(mbps);
            scenario
        };
        for engine in ENGINES {
            let plan = planned(&demanding(most), engine);
            assert_eq!(admitted(&plan), 1, "{closing}");
            assert!(faults(&demanding(most + 1), &plan).contains("best effort is left"));
            let refused = planned(&demanding(most + 1), engine);
            assert!(only_refusal(&refused).message.contains("best_effort_mbps"), "{:?}", refused.streams);
        }
    }
}

#[test]
fn the_last_gap_goes_only_where_nothing_else_fits() {
    // A slot in every 10 µs leaves no gap of 12,336 ns.
    let fast = |latency: u64| {
        star(&json!({}), &json!({}), &[json!({"period_ns": 10_000, "max_latency_ns": latency})])
    };
    for (scenario, starved) in [(fast(100_000), 0), (fast(10_000), 2)] {
        let plan = planned(&scenario, Engine::Auto);
        let found = warnings(&scenario.network, &plan);
        assert!(found.iter().all(|warning| matches!(warning, Warning::NoBestEffort(_))));
        assert_eq!((admitted(&plan), found.len()), (1, starved));
    }
}

#[test]
fn the_stricter_of_what_is_stated_and_what_is_reported_counts() {
    let streams = [json!({}), json!({}), json!({})];
    for (stated, reported, fit) in [(6, 8, 3), (8, 4, 2), (4, 8, 2)] {
        let bridge = json!({"max_gate_entries": stated, "reported": {"max_gate_entries": reported}});
        let mut scenario = star(&bridge, &json!({}), &streams);
        scenario.streams.iter_mut().for_each(|stream| stream.max_jitter_ns = Some(Nanos(0)));
        assert_eq!(admitted(&planned(&scenario, Engine::Search)), fit);
    }
}

fn ring_on(change: impl Fn(&mut takt_model::Node)) -> Scenario {
    let mut ring = example("zonal-ring-frer");
    ring.network.nodes.iter_mut().filter(|node| node.profile == Profile::Sja1110).for_each(change);
    ring
}

#[test]
fn the_ring_is_planned_on_each_preset_or_refused_for_a_named_limit() {
    for &profile in Profile::ALL {
        let plan = planned(&ring_on(|node| node.profile = profile), Engine::Auto);
        assert!(admitted(&plan) > 0, "{profile}");
        for refusal in plan.streams.iter().filter_map(|entry| entry.refusal()) {
            let is_named = profile.preset().sources.iter().any(|(field, _)| refusal.message.contains(field));
            assert!(is_named && refusal.code == FailureCode::BRIDGE_RESOURCES, "{profile}: {refusal:?}");
        }
    }
}

#[test]
fn a_plan_without_guard_bands_runs_on_until_it_is_repacked() {
    let scenario = ring_on(|_| {});
    let old = planned(&ring_on(|node| node.gate_lookahead = Some(true)), Engine::Search);
    assert!(faults(&scenario, &old).contains("no guard band"));
    let mut planner = Planner::resume(&scenario, &old).unwrap();
    assert_eq!((planner.derivation(), &planner.plan()), (Derivation::V1, &old));

    let options = options(Engine::Search);
    let repacked = planner.repacked(Vec::new(), &options).unwrap();
    assert_eq!((repacked.derivation(), faults(&scenario, &repacked.plan()).as_str()), (Derivation::V2, ""));

    let on_felix = ring_on(|node| node.profile = Profile::Felix);
    let moved = Planner::keep_with(&on_felix, &old, Derivation::V1, &options).unwrap();
    assert_eq!((moved.derivation(), faults(&on_felix, &moved.plan()).as_str()), (Derivation::V2, ""));

    scenario.streams.iter().for_each(|stream| assert!(planner.remove(&stream.name)));
    planner.admit(scenario.streams[0].clone(), &options).unwrap();
    assert_eq!(
        (planner.derivation(), faults(&planner.scenario(), &planner.plan()).as_str()),
        (Derivation::V2, "")
    );
}
