//! The bounds of streams without windows, against known worst cases, peers and exhaustive search.

use serde_json::json;
use takt_model::{Nanos, Outcome, Plan, Preemption, Scenario, Schedule, read_file};
use takt_planner::{Engine, verify};
use takt_verifier::examine;

use crate::shaped_properties::without_slack;
use crate::support::{admitted, planned, shared, star};

fn schedule_mut(plan: &mut Plan, index: usize) -> &mut Schedule {
    let Outcome::Admitted(schedule) = &mut plan.streams[index].outcome else {
        panic!("stream {index} is refused")
    };
    schedule
}

#[test]
fn each_worked_case_is_bounded_closely_and_never_below_its_worst_case() {
    let Some(folder) = shared("scenarios/worked") else { return };
    for name in [
        "priority-blocked",
        "priority-behind-higher",
        "priority-beside-gates",
        "cbs-burst",
        "ats-paced",
        "preemption",
    ] {
        let scenario: Scenario = read_file(&folder.join(format!("{name}.json"))).unwrap();
        let mut plan: Plan = read_file(&folder.join(format!("{name}.plan.json"))).unwrap();
        let known = schedule_mut(&mut plan, 0).listeners[0].latency_ns.0;
        let bound = examine(&scenario, &plan).unwrap().worst_cases[0].latency_ns.0;
        assert!((known..=known * 105 / 100).contains(&bound), "{name}: {bound} ns for {known}");
        schedule_mut(&mut plan, 0).listeners[0].latency_ns = Nanos(known * 99 / 100);
        assert_ne!(verify(&scenario, &plan).unwrap(), [], "{name}");
    }
}

/// Three talkers' releases meet at the port to B, in every way that a grid of half a frame allows.
#[test]
fn no_choice_of_release_times_exceeds_a_bound() {
    let network = json!({"shapers": ["gates", "priority", "cbs", "ats"]});
    let cases = [
        [json!({"priority": 3, "frames": 2}), json!({"priority": 3}), json!({"priority": 5, "frames": 2})],
        [
            json!({"shaper": "cbs", "priority": 3, "frames": 3}),
            json!({"shaper": "cbs", "priority": 3}),
            json!({"priority": 5}),
        ],
        [
            json!({"shaper": "ats", "priority": 3, "frames": 3}),
            json!({"shaper": "ats", "priority": 3}),
            json!({"priority": 2}),
        ],
        [
            json!({"shaper": "cbs", "priority": 3, "frames": 2}),
            json!({"priority": 4}),
            json!({"shaper": "gates", "frames": 2}),
        ],
    ];
    for (mut streams, preempts) in cases.into_iter().flat_map(|case| [(case.clone(), false), (case, true)]) {
        for (stream, talker) in streams.iter_mut().zip(["A", "C", "A"]) {
            stream["talker"] = talker.into();
            stream["shaper"] = stream.get("shaper").cloned().unwrap_or("priority".into());
            stream["frame_bytes"] = 230.into();
            stream["period_ns"] = 24_000.into();
            stream["max_latency_ns"] = 200_000.into();
        }
        let mut scenario = star(&json!({}), &network, &streams);
        for link in &mut scenario.network.links {
            (link.preemption, link.max_frame_bytes) = (preempts, Some(480));
        }
        let mut plan = planned(&scenario, Engine::Search);
        assert_eq!(admitted(&plan), 3, "{:?}", plan.streams);
        if preempts && plan.ports.is_empty() {
            // Each cut takes credit.
            plan.cbs.iter_mut().for_each(|shaper| shaper.idle_slope_bps = 600_000_000);
            plan.preemption = vec![Preemption::new("SW:B".parse().unwrap(), 0b1111)];
        }
        assert_eq!(verify(&scenario, &plan).unwrap(), []);
        let mut plan = without_slack(&scenario, &plan);
        let offsets = || (0..24).map(|step| step * 1_000 + step % 2);
        for (first, second) in offsets().flat_map(|first| offsets().map(move |second| (first, second))) {
            schedule_mut(&mut plan, 0).offset_ns = Nanos(first);
            schedule_mut(&mut plan, 1).offset_ns = Nanos(second);
            let mut options = takt_simulator::Options::default();
            (options.runs, options.duration, options.aim) = (1, Some(Nanos(100_000)), vec![String::new()]);
            assert!(
                takt_simulator::simulate(&scenario, &plan, &options).unwrap().holds(),
                "{streams:?} at {first}, {second}"
            );
        }
    }
}

#[test]
fn aimed_runs_come_close_to_the_bound_that_chance_misses() {
    let other = |talker: &str| json!({"talker": talker, "time_aware": false, "frame_bytes": 1500, "period_ns": 50_000_000, "priority": 4});
    let scenario = star(&json!({}), &json!({"shapers": ["priority"]}), &[other("A"), other("C"), other("C")]);
    let plan = without_slack(&scenario, &planned(&scenario, Engine::Search));
    let report = takt_simulator::simulate(&scenario, &plan, &takt_simulator::Options::default()).unwrap();
    assert!(report.holds() && report.aimed == 3, "{report:?}");
    let seen = &report.listeners[0];
    assert!(seen.latency.as_ref().unwrap().max_ns.0 * 10 >= seen.latency_bound_ns.0 * 8, "{seen:?}");
}
