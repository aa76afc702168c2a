//! Seeded scenarios that mix windows, priority, both shapers and preemption.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::json;
use takt_model::{Outcome, Plan, Preemption, Scenario};
use takt_planner::{Engine, Planner, verify};
use takt_verifier::examine;

use crate::support::{self, options, seeds, shapers, shared, simulate};

fn grown(seed: u64, most_streams: usize) -> Planner {
    let scenario = shapers::scenario(seed, most_streams);
    let mut planner = Planner::new(scenario.network.clone()).unwrap();
    for stream in scenario.streams {
        planner.admit(stream, &options(Engine::Search)).unwrap();
    }
    planner
}

/// With promises that are no more than the verifier's worst cases.
pub(crate) fn without_slack(scenario: &Scenario, plan: &Plan) -> Plan {
    let mut tight = plan.clone();
    for worst in examine(scenario, plan).unwrap().worst_cases {
        let entry = tight.streams.iter_mut().find(|entry| entry.name == worst.stream).unwrap();
        let Outcome::Admitted(schedule) = &mut entry.outcome else { panic!("{} is refused", worst.stream) };
        let promise = schedule.listeners.iter_mut().find(|promise| promise.name == worst.listener).unwrap();
        (promise.latency_ns, promise.jitter_ns) = (worst.latency_ns, worst.jitter_ns);
    }
    tight
}

/// Settings that the planner would not choose, as far as they hold.
fn disturbed(scenario: &Scenario, mut plan: Plan, random: &mut Rng) -> Plan {
    let ports: Vec<_> = scenario
        .network
        .links
        .iter()
        .filter(|link| link.preemption)
        .flat_map(|link| [&link.a, &link.b])
        .collect();
    for _ in 0..12 {
        let mut other = plan.clone();
        if let Some(&port) = random.choice(&ports) {
            other.preemption.retain(|own| own.port != *port);
            other
                .preemption
                .push(Preemption::new(port.clone(), random.choice([1, 3, 7, 15, 63, 191, 21]).unwrap()));
        }
        if let Some(shaper) = random.choice(&mut other.cbs).filter(|_| random.bool()) {
            shaper.idle_slope_bps = shaper.idle_slope_bps * random.u64(2..12) / 4;
        }
        if verify(scenario, &other).unwrap().is_empty() {
            plan = other;
        }
    }
    plan
}

fn plan_of(seed: u64) -> (Scenario, Plan) {
    let planner = grown(seed, 16);
    let (scenario, plan) = (planner.scenario(), planner.plan());
    assert_eq!(verify(&scenario, &plan).unwrap(), [], "seed {seed}");
    let plan = if seed % 4 < 2 { plan } else { disturbed(&scenario, plan, &mut Rng::with_seed(seed)) };
    let plan = without_slack(&scenario, &plan);
    (scenario, plan)
}

#[test]
fn no_simulated_frame_or_queue_exceeds_its_bound() {
    let mut seen = BTreeSet::new();
    // In the last three, a backlog peaks on a slope, and a regulator rounds to whole nanoseconds.
    for seed in seeds(100).chain([204, 549, 2_239]) {
        let (scenario, plan) = plan_of(seed);
        let shown = || format!("seed {seed}: {}", json!([&scenario, &plan]));
        let breach = takt_simulator::check(&scenario, &plan, seed).unwrap();
        assert_eq!(breach.map(|breach| breach.to_string()), None, "{}", shown());

        let mut settings = takt_simulator::Options::default();
        (settings.runs, settings.duration) = (3, Some(takt_model::Nanos(5_000_000)));
        let peaks = takt_simulator::simulate(&scenario, &plan, &settings).unwrap().queues;
        for bound in examine(&scenario, &plan).unwrap().buffers.iter().flat_map(|buffer| &buffer.queues) {
            let Some(peak) = peaks.iter().find(|peak| (&peak.port, peak.queue) == (&bound.port, bound.queue))
            else {
                continue;
            };
            assert!(
                peak.frames <= bound.frames && peak.bytes <= bound.bytes,
                "{peak:?} above {bound:?}, {}",
                shown()
            );
        }
        seen.extend(plan.streams.iter().filter_map(|entry| Some(entry.schedule()?.shaper.to_string())));
        seen.extend(plan.preemption.first().map(|_| "preemption".to_owned()));
    }
    assert_eq!(Vec::from_iter(seen), ["ats", "cbs", "gates", "preemption", "priority"]);
}

#[test]
fn the_worst_cases_hold_in_the_independent_simulator() {
    let Some(judge) = shared("tools/check-plan") else { return };
    for seed in seeds(12) {
        let (mut scenario, plan) = plan_of(seed);
        // It knows a rate only as a period.
        scenario.streams.iter_mut().for_each(|stream| stream.rate_bps = None);
        assert_eq!(simulate(&judge, &scenario, &plan, 4), None, "seed {seed}: {}", json!([&scenario, &plan]));
    }
}

#[test]
fn a_whole_scenario_gets_a_plan_that_holds_and_is_kept() {
    for seed in seeds(40) {
        let scenario = shapers::scenario(seed, 10);
        let plan = takt_planner::plan(&scenario, &options(Engine::Search)).unwrap();
        assert_eq!(verify(&scenario, &plan).unwrap(), [], "seed {seed}");
        let kept = Planner::keep(&scenario, &plan, &options(Engine::Search)).unwrap().plan();
        for entry in plan.streams.iter().filter(|entry| entry.schedule().is_some()) {
            assert_eq!(kept.stream(&entry.name), Some(entry), "seed {seed}");
        }
    }
}

#[test]
fn no_change_touches_the_route_priority_or_promise_of_another_stream() {
    for seed in seeds(80) {
        let (scenario, mut random) = (shapers::scenario(seed, 20), Rng::with_seed(seed));
        let mut planner = Planner::new(scenario.network.clone()).unwrap();
        for _ in 0..30 {
            let (mut stream, before) = (random.choice(&scenario.streams).unwrap().clone(), planner.plan());
            stream.vid = Some(random.u16(2..4));
            if random.u8(..3) == 0 {
                planner.remove(&stream.name);
            } else if planner.admit(stream.clone(), &options(Engine::Search)).unwrap().refusal().is_some() {
                assert_eq!(planner.plan(), before, "seed {seed}: a refusal changed the plan");
            }
            let after = planner.plan();
            for entry in before.streams.iter().filter(|entry| entry.name != stream.name) {
                assert_eq!(after.stream(&entry.name), Some(entry), "seed {seed}, by {}", stream.name);
            }
            let resumed = Planner::resume(&planner.scenario(), &after)
                .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            assert_eq!(resumed.plan(), after, "seed {seed}");
        }
    }
}

#[test]
fn what_a_refusal_offers_does_fit_beside_shapers() {
    let mut offers = 0;
    for seed in seeds(40) {
        let mut planner = grown(seed, 20);
        for stream in shapers::scenario(seed, 20).streams {
            let entry = planner.admit(stream.clone(), &options(Engine::Search)).unwrap();
            let Some(refusal) = entry.refusal() else { continue };
            for (field, value) in json!(refusal.would_fit).as_object().unwrap() {
                let mut changed = json!(stream);
                changed[field] = value.clone();
                if field == "rate_bps" {
                    changed.as_object_mut().unwrap().remove("period_ns");
                }
                let again =
                    planner.clone().admit(support::stream(changed), &options(Engine::Search)).unwrap();
                assert_eq!(again.refusal(), None, "seed {seed}, {}: {field} = {value}", stream.name);
                offers += 1;
            }
        }
    }
    assert!(offers > 0);
}
