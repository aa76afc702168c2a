//! Each field of the scenario format, with figures worked out by hand. Both engines must agree.

use serde_json::{Value, json};
use takt_model::{FailureCode, Plan, Scenario};
use takt_planner::Engine;

use crate::support::{ENGINES, admitted, example, planned, random, scenario, schedule, seeds, star, stream};

fn plain_star(streams: &[Value]) -> Scenario {
    star(&json!({}), &json!({}), streams)
}

fn ports(plan: &Plan, name: &str) -> Vec<String> {
    let mut ports: Vec<String> = schedule(plan, name).hops.iter().map(|hop| hop.port.to_string()).collect();
    ports.sort();
    ports
}

#[test]
fn the_least_latency_is_reached_and_nothing_below_it() {
    let none = json!({});
    for (bridge, network, fields, latency, jitter) in [
        (&none, &none, json!({}), 4000, 0),
        (&none, &none, json!({"frames": 3}), 6000, 0),
        (&none, &none, json!({"min_frame_bytes": 64}), 4000, 328),
        (&none, &none, json!({"redundancy": 2}), 4096, 0),
        (&none, &json!({"sync_error_ns": 300}), json!({}), 4600, 600),
        (&json!({"processing_min_ns": 500}), &none, json!({}), 4000, 0),
        (&json!({"cut_through_bytes": 25}), &none, json!({}), 3200, 0),
        (&json!({"send_delay_ns": 700}), &none, json!({}), 4700, 700),
        (&none, &none, json!({"release_delay_ns": 900}), 4900, 0),
    ] {
        for engine in ENGINES {
            let with_bound = |bound: u64| {
                let mut fields = fields.clone();
                fields["max_latency_ns"] = bound.into();
                planned(&star(bridge, network, &[fields]), engine)
            };
            let guarantee = schedule(&with_bound(latency), "s0").listeners[0].clone();
            assert_eq!(
                (guarantee.latency_ns.0, guarantee.jitter_ns.0),
                (latency, jitter),
                "{engine}: {bridge} {network} {fields}"
            );
            assert_eq!(
                with_bound(latency - 1).streams[0].refusal().unwrap().code,
                FailureCode::LATENCY_EXCEEDED
            );
        }
    }
}

#[test]
fn listeners_share_one_tree() {
    for engine in ENGINES {
        let plan =
            planned(&plain_star(&[json!({"listeners": ["B", "C"], "priority": 2, "vid": 77})]), engine);
        assert_eq!(ports(&plan, "s0"), ["A:1", "SW:B", "SW:C"]);
        assert_eq!((schedule(&plan, "s0").priority, schedule(&plan, "s0").vid), (2, 77));
    }
}

#[test]
fn a_talker_that_is_not_time_aware_gets_windows_often_enough() {
    for engine in ENGINES {
        let plan = planned(
            &plain_star(&[json!({"time_aware": false, "period_ns": 1_000_000, "max_latency_ns": 60_000})]),
            engine,
        );
        assert!(plan.ports.iter().all(|list| list.cycle_ns.0 <= 56_000), "{:?}", plan.ports);
    }
}

#[test]
fn a_pinned_path_is_kept_and_the_second_member_goes_the_other_way() {
    let mut ring = example("zonal-ring");
    let long_way = json!(["ZCU1", "SW2", "SW3", "SW4", "SW1", "CCU"]);
    ring.streams = vec![stream(json!({
        "name": "s", "talker": "ZCU1", "listeners": ["CCU"], "frame_bytes": 100, "period_ns": 500_000, "redundancy": 2, "path": long_way,
    }))];
    for engine in ENGINES {
        let plan = planned(&ring, engine);
        let members = |port: &str| {
            &schedule(&plan, "s").hops.iter().find(|hop| hop.port.as_str() == port).unwrap().members[..]
        };
        assert_eq!(["SW2:2", "SW2:1", "SW1:3"].map(members), [&[0][..], &[1], &[0, 1]]);
    }
}

#[test]
fn a_full_route_is_left_for_the_other_way_round() {
    let mut ring = example("zonal-ring");
    let heavy = |name: &str, talker: &str, listener: &str| {
        stream(json!({
            "name": name, "talker": talker, "listeners": [listener], "frame_bytes": 1480, "frames": 5, "period_ns": 100_000,
            "max_latency_ns": 300_000,
        }))
    };
    ring.streams = vec![heavy("pinned", "ZCU2", "ZCU3"), heavy("free", "ZCU1", "CCU")];
    ring.streams[0].path = Some(["ZCU2", "SW3", "SW2", "SW1", "SW4", "ZCU3"].map(String::from).into());
    ring.streams[0].frames = 6;
    for engine in ENGINES {
        assert_eq!(
            ports(&planned(&ring, engine), "free"),
            ["SW1:3", "SW2:2", "SW3:2", "SW4:2", "ZCU1:1"],
            "{engine}"
        );
    }
}

#[test]
fn z3_moves_earlier_streams_where_only_one_order_meets_the_deadlines() {
    let streams = [7000, 6000, 5000, 4000].map(|deadline| json!({"deadline_ns": deadline}));
    let plan = planned(&plain_star(&streams), Engine::Z3);
    assert_eq!(["s0", "s1", "s2", "s3"].map(|name| schedule(&plan, name).offset_ns.0), [3000, 2000, 1000, 0]);
}

#[test]
fn an_overloaded_port_is_a_proof() {
    for engine in ENGINES {
        let plan =
            planned(&plain_star(&[json!({"frames": 60}), json!({"frames": 44, "talker": "C"})]), engine);
        let refusal = plan.streams[1].refusal().unwrap();
        assert_eq!(
            (refusal.code, refusal.proven, refusal.message.split(';').next().unwrap()),
            (FailureCode::BANDWIDTH, true, "SW:B would carry 104% of 1000 Mb/s")
        );
    }
}

#[test]
fn an_sja1110_gates_no_more_than_eight_ports() {
    let mut nodes = vec![json!({"name": "SW", "kind": "bridge", "profile": "sja1110"})];
    nodes.extend((0..10).map(|index| json!({"name": format!("S{index}"), "kind": "station"})));
    let links: Vec<Value> = (0..10)
        .map(|index| json!({"a": format!("S{index}:1"), "b": format!("SW:{index}"), "mbps": 1000}))
        .collect();
    let to = |index| json!({"name": format!("s{index}"), "talker": "S0", "listeners": [format!("S{index}")], "frame_bytes": 100, "period_ns": 1_000_000});
    let fan = scenario(
        json!({"network": {"nodes": nodes, "links": links}, "streams": (1..10).map(to).collect::<Vec<_>>()}),
    );
    for engine in ENGINES {
        let plan = planned(&fan, engine);
        let refusal = plan.streams.iter().find_map(|entry| entry.refusal()).unwrap();
        assert!(
            admitted(&plan) == 8 && refusal.message.contains("one gated port too many"),
            "{engine}: {refusal:?}"
        );
    }
}

#[test]
fn talkers_release_within_their_offsets() {
    let within = |earliest: u64, latest: u64| json!({"earliest_offset_ns": earliest, "latest_offset_ns": latest, "max_jitter_ns": 0});
    let scenario = plain_star(&[within(70_000, 71_000), within(70_000, 70_000), within(70_000, 71_999)]);
    for engine in ENGINES {
        let plan = planned(&scenario, engine);
        let mut offsets: Vec<_> =
            plan.streams.iter().filter_map(|entry| Some(entry.schedule()?.offset_ns.0)).collect();
        offsets.sort_unstable();
        assert!(offsets.len() == 2 && offsets[0] >= 70_000 && offsets[1] < 72_000, "{offsets:?}");
    }
}

/// The simulator knows no delay, so it gets the same plan with every release at its latest.
#[test]
fn a_release_may_come_as_late_as_its_stream_says() {
    let mut delayed = 0;
    for seed in seeds(60) {
        let (mut scenario, mut random) = (random::scenario(seed, 8), fastrand::Rng::with_seed(seed));
        for stream in scenario.streams.iter_mut().filter(|stream| stream.time_aware) {
            let period = stream.period_ns.0;
            stream.earliest_offset_ns.0 = random.u64(..period / 2);
            stream.latest_offset_ns = Some(takt_model::Nanos(stream.earliest_offset_ns.0 + period / 4));
            stream.release_delay_ns.0 = random.u64(..(period / 8).min(5_000));
        }
        let mut plan = planned(&scenario, Engine::Search);
        let mut later = scenario.clone();
        later.streams.iter_mut().filter(|stream| stream.time_aware).for_each(|stream| {
            stream.release_delay_ns = takt_model::Nanos(stream.period_ns.0 - 1);
        });
        let has_slots = scenario.streams.iter().any(|stream| {
            stream.time_aware && plan.stream(&stream.name).is_some_and(|entry| entry.schedule().is_some())
        });
        assert_eq!(!takt_planner::verify(&later, &plan).unwrap().is_empty(), has_slots, "seed {seed}");
        for (stream, entry) in scenario.streams.iter_mut().zip(&mut plan.streams) {
            let takt_model::Outcome::Admitted(schedule) = &mut entry.outcome else { continue };
            let delay = std::mem::take(&mut stream.release_delay_ns.0);
            stream.latest_offset_ns = None;
            schedule.offset_ns.0 += delay;
            schedule.listeners.iter_mut().for_each(|listener| listener.latency_ns.0 -= delay);
            delayed += usize::from(delay > 0);
        }
        assert_eq!(
            takt_simulator::check(&scenario, &plan, 1).unwrap().map(|breach| breach.to_string()),
            None
        );
    }
    assert!(delayed > 50, "{delayed}");
}

/// Only the coarse method proves the lane, so it must prove the late release too.
#[test]
fn a_late_release_does_not_keep_an_odd_period_out_of_its_lane() {
    let mut scenario = example("zonal-ring");
    let request = |name: &str, talker: &str, period: u64| {
        stream(
            json!({"name": name, "talker": talker, "listeners": ["CCU"], "frame_bytes": 64, "period_ns": period}),
        )
    };
    scenario.streams = vec![request("late", "ZCU1", 400_000), request("odd", "ZCU2", 3_333_333)];
    scenario.streams[0].release_delay_ns.0 = 700;
    scenario.streams[1].max_jitter_ns = Some(takt_model::Nanos(50_000));
    let mut planner = takt_planner::Planner::new(scenario.network).unwrap();
    for stream in scenario.streams {
        let entry = planner.admit(stream, &crate::support::options(Engine::Search)).unwrap();
        assert_eq!(entry.refusal(), None);
    }
}
