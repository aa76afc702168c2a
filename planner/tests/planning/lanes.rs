//! Lanes whose windows are at work while their load still comes in.

use fastrand::Rng;
use serde_json::{Value, json};
use takt_model::{Nanos, Outcome, Plan, Scenario, Window};
use takt_planner::{Derivation, Engine, Planner, verify};

use crate::support::{assert_sound, options, planned, seeds, star};

fn any_phase(frames: u32, frame_bytes: u32) -> Value {
    json!({"frames": frames, "frame_bytes": frame_bytes, "period_ns": 10_000_000, "time_aware": false, "priority": 3})
}

/// Two streams, so that their lane is not spread over several windows.
fn shared_lane(bridge: &Value) -> Scenario {
    star(bridge, &json!({}), &[any_phase(1, 105), any_phase(7, 105)])
}

fn grown(scenario: &Scenario) -> Planner {
    let mut planner = Planner::new(scenario.network.clone()).unwrap();
    for stream in &scenario.streams {
        assert!(planner.admit(stream.clone(), &options(Engine::Search)).unwrap().schedule().is_some());
    }
    assert_sound(scenario, &planner.plan());
    planner
}

fn end(window: &Window) -> u64 {
    window.start_ns.0 + window.length_ns.0
}

/// From the end of the talker's window to the end of the bridge's.
fn trail(plan: &Plan) -> u64 {
    let [lane] = &plan.reservations[..] else { panic!("{:?}", plan.reservations) };
    end(&lane.windows[1]) - end(&lane.windows[0])
}

fn with_bridge_sooner(plan: &Plan, by: u64) -> Plan {
    let mut plan = plan.clone();
    for list in plan.ports.iter_mut().filter(|list| list.port.node() == "SW") {
        list.base_ns = Nanos((list.base_ns.0 + list.cycle_ns.0 - by) % list.cycle_ns.0);
    }
    plan
}

#[test]
fn a_bridge_closes_one_frame_after_the_last_has_come() {
    let scenario = shared_lane(&json!({}));
    let plan = grown(&scenario).plan();
    let (processing, frame, tags) = (2_000, 1_000, 8 * 80);
    assert_eq!(trail(&plan), processing + frame + tags);
    assert_eq!(takt_simulator::check(&scenario, &plan, 20).unwrap().map(|breach| breach.to_string()), None);
}

#[test]
fn a_port_that_cannot_keep_up_waits_for_the_whole_load() {
    let mut slow_link = shared_lane(&json!({}));
    slow_link.network.links[1].mbps = 500;
    for scenario in [slow_link, shared_lane(&json!({"send_delay_ns": 100}))] {
        let plan = grown(&scenario).plan();
        assert_eq!(trail(&plan), 2_000 + plan.reservations[0].windows[1].length_ns.0);
    }
}

#[test]
fn the_first_derivation_waits_for_the_whole_load() {
    let scenario = shared_lane(&json!({}));
    let mut first = scenario.clone();
    first.streams.truncate(1);
    let mut planner = Planner::resume_with(&first, &grown(&first).plan(), Derivation::V1).unwrap();
    planner.admit(scenario.streams[1].clone(), &options(Engine::Search)).unwrap();
    assert_eq!(trail(&planner.plan()), 2_000 + 8_000);
}

#[test]
fn a_window_that_closes_any_sooner_is_not_proven() {
    let mut tight = shared_lane(&json!({}));
    // A frame that misses its window then breaks its bound.
    tight.streams.iter_mut().for_each(|stream| stream.max_latency_ns = Some(Nanos(1_100_000)));
    let plan = grown(&tight).plan();
    assert_eq!(plan.reservations[0].every_ns, Nanos(1_000_000));
    assert_ne!(verify(&tight, &with_bridge_sooner(&plan, 1)).unwrap(), []);
}

#[test]
fn small_frames_behind_a_large_one_need_all_of_the_trail() {
    let mut streams = [any_phase(1, 1_230), any_phase(7, 105)];
    streams.iter_mut().for_each(|stream| stream["max_latency_ns"] = json!(1_100_000));
    let mut scenario = star(&json!({}), &json!({}), &streams);
    let mut plan = grown(&scenario).plan();
    // The whole load leaves the talker at the last moment, with the large frame in front.
    let opens = plan.reservations[0].windows[0].start_ns.0 + plan.reservations[0].every_ns.0;
    for (place, (stream, entry)) in scenario.streams.iter_mut().zip(&mut plan.streams).enumerate() {
        let Outcome::Admitted(schedule) = &mut entry.outcome else { panic!("refused") };
        stream.time_aware = true;
        schedule.offset_ns = Nanos(opens - 1_000 + 100 * place as u64);
        schedule.listeners[0].latency_ns = Nanos(100_000);
        schedule.listeners[0].jitter_ns = Nanos(100_000);
    }
    let tags = 8 * 80;
    let holds =
        |sooner| takt_simulator::check(&scenario, &with_bridge_sooner(&plan, sooner), 1).unwrap().is_none();
    assert_eq!([0, tags, tags + 1].map(holds), [true, true, false]);
}

#[test]
fn what_the_verifier_passes_of_earlier_windows_holds_in_the_simulator() {
    let (mut passed, mut broken) = (0, 0);
    for seed in seeds(60) {
        let mut random = Rng::with_seed(seed);
        let mut some_stream = |_| {
            let mut stream = any_phase(random.u32(1..4), random.u32(64..1_500));
            stream["period_ns"] = json!(400_001 + random.u64(..50_000));
            stream["listeners"] = json!([if random.u8(..3) == 0 { "C" } else { "B" }]);
            stream
        };
        let streams: Vec<Value> = (0..2).map(&mut some_stream).collect();
        let scenario = star(&json!({"processing_min_ns": 500}), &json!({"sync_error_ns": 100}), &streams);
        let plan = planned(&scenario, Engine::Search);
        if plan.streams.iter().any(|entry| entry.schedule().is_none()) {
            continue;
        }
        for sooner in [0, 200, 12_000] {
            let plan = with_bridge_sooner(&plan, sooner);
            let is_proven = verify(&scenario, &plan).unwrap().is_empty();
            let breach = takt_simulator::check(&scenario, &plan, 8).unwrap();
            assert!(!is_proven || breach.is_none(), "seed {seed}, {sooner} ns sooner");
            passed += usize::from(is_proven);
            broken += usize::from(breach.is_some());
        }
    }
    assert!(passed >= 30 && broken >= 10, "{passed} plans were proven, and {broken} broken");
}

#[test]
fn a_lane_that_narrows_closes_as_before() {
    let scenario = star(&json!({}), &json!({}), &[any_phase(1, 105), any_phase(7, 105), any_phase(3, 105)]);
    let mut planner = grown(&scenario);
    let ends = |plan: Plan| Vec::from_iter(plan.reservations[0].windows.iter().map(end));
    let before = ends(planner.plan());
    planner.remove("s1");
    assert_sound(&planner.scenario(), &planner.plan());
    assert!(planner.plan().reservations[0].windows.iter().all(|window| window.length_ns == Nanos(4_000)));
    assert_eq!(ends(planner.plan()), before);
}
