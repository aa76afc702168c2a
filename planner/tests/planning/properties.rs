//! Seeded scenarios, judged by the verifier and by the independent simulator.

use fastrand::Rng;
use serde_json::{Value, json};
use takt_model::{Capabilities, Channel, Gptp, Link, Nanos, Network, Node, Outcome, Plan, Scenario, Stream};
use takt_planner::{Engine, Planner, verify};
use utoipa::PartialSchema;

use crate::support::{self, admitted, assert_sound, options, planned, random, seeds, shared, simulate};

/// Admits streams one by one, which spares a scenario that cannot fit the long repair.
fn grown(seed: u64, most_streams: usize, engine: Engine) -> Planner {
    let scenario = random::scenario(seed, most_streams);
    let mut planner = Planner::new(scenario.network.clone()).unwrap();
    for stream in &scenario.streams {
        let entry = planner.admit(stream.clone(), &options(engine)).unwrap();
        let overruled = entry.refusal().filter(|refusal| refusal.message.contains("verifier"));
        assert_eq!(
            overruled,
            None,
            "seed {seed}, {}: {}",
            stream.name,
            serde_json::to_string(&scenario).unwrap()
        );
    }
    planner
}

/// The fields of a type that none of `objects` has.
fn unset_fields<T: PartialSchema>(objects: &[&Value]) -> Vec<String> {
    let schema = json!(T::schema());
    let fields = schema["properties"].as_object().unwrap().keys();
    fields.filter(|&field| objects.iter().all(|object| object.get(field).is_none())).cloned().collect()
}

#[test]
fn the_random_scenarios_set_every_field() {
    // A field at its default is not written, and so does not count.
    let scenarios: Vec<Value> = (0..200).map(|seed| json!(support::shapers::scenario(seed, 10))).collect();
    let at = |pointer: &str| -> Vec<&Value> {
        let found = scenarios.iter().filter_map(|scenario| scenario.pointer(pointer));
        found.flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)).collect()
    };
    let nodes = at("/network/nodes");
    let devices = nodes.iter().flat_map(|node| [node.get("capabilities"), node.get("reported")]);
    let unset = [
        unset_fields::<Capabilities>(&devices.flatten().collect::<Vec<_>>()),
        unset_fields::<Scenario>(&at("")),
        unset_fields::<Network>(&at("/network")),
        unset_fields::<Node>(&nodes),
        unset_fields::<Link>(&at("/network/links")),
        unset_fields::<Channel>(&at("/network/channels")),
        unset_fields::<Gptp>(&at("/network/gptp")),
        unset_fields::<Stream>(&at("/streams")),
    ];
    assert_eq!(unset.concat(), Vec::<String>::new());
}

#[test]
fn the_verifier_never_has_to_overrule_the_search() {
    let (mut asked, mut got) = (0, 0);
    for seed in seeds(100) {
        let scenario = random::scenario(seed, 10);
        (asked, got) = (asked + scenario.streams.len(), got + admitted(&planned(&scenario, Engine::Search)));
    }
    assert!(got * 3 > asked * 2, "only {got} of {asked} streams were admitted");
}

#[test]
fn a_plan_that_grew_is_also_proven_from_scratch() {
    for seed in seeds(200) {
        let planner = grown(seed, 24, Engine::Search);
        assert_sound(&planner.scenario(), &planner.plan());
    }
}

#[test]
fn the_verifier_never_has_to_overrule_z3() {
    let count = |engine| seeds(25).map(|seed| admitted(&grown(seed, 6, engine).plan())).sum::<usize>();
    let (by_z3, by_search) = (count(Engine::Z3), count(Engine::Search));
    assert!(by_z3 * 20 >= by_search * 19, "Z3 admitted {by_z3} streams, and the search {by_search}");
}

#[test]
fn plans_hold_in_the_simulator() {
    let Some(judge) = shared("tools/check-plan") else { return };
    for seed in seeds(20) {
        let planner =
            if seed % 5 == 0 { grown(seed, 6, Engine::Z3) } else { grown(seed, 16, Engine::Search) };
        let fault = simulate(&judge, &planner.scenario(), &planner.plan(), 6);
        assert_eq!(fault, None, "seed {seed}: {}", serde_json::to_string(&planner.scenario()).unwrap());
    }
}

#[test]
fn no_change_touches_the_entry_of_another_stream() {
    for seed in seeds(150) {
        let (scenario, mut random) = (random::scenario(seed, 24), Rng::with_seed(seed));
        let mut planner = Planner::new(scenario.network.clone()).unwrap();
        for _ in 0..30 {
            let (stream, before) = (random.choice(&scenario.streams).unwrap(), planner.plan());
            if random.u8(..3) == 0 {
                assert_eq!(planner.remove(&stream.name), before.stream(&stream.name).is_some());
            } else if planner.admit(stream.clone(), &options(Engine::Search)).unwrap().refusal().is_some() {
                assert_eq!(planner.plan(), before, "seed {seed}: a refusal changed the plan");
            }
            let after = planner.plan();
            for entry in before.streams.iter().filter(|entry| entry.name != stream.name) {
                assert_eq!(after.stream(&entry.name), Some(entry), "seed {seed}");
            }
            assert_sound(&planner.scenario(), &after);
            let resumed = Planner::resume(&planner.scenario(), &after)
                .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            assert_eq!(resumed.plan(), after, "seed {seed}");
            if random.u8(..8) == 0 {
                planner = resumed;
            }
        }
    }
}

#[test]
fn the_same_input_gives_the_same_plan() {
    for seed in seeds(8) {
        for engine in [Engine::Search, Engine::Z3] {
            assert_eq!(grown(seed, 5, engine).plan(), grown(seed, 5, engine).plan(), "seed {seed}, {engine}");
        }
    }
}

#[test]
fn what_a_refusal_offers_does_fit() {
    let (mut offers, mut removals) = (0, 0);
    for seed in seeds(80) {
        let mut planner = grown(seed, 24, Engine::Search);
        for stream in random::scenario(seed, 24).streams {
            let entry = planner.admit(stream.clone(), &options(Engine::Search)).unwrap();
            let Some(refusal) = entry.refusal() else { continue };
            let fresh = || Planner::resume(&planner.scenario(), &planner.plan()).unwrap();
            let refused = |mut planner: Planner, stream| {
                planner.admit(stream, &options(Engine::Search)).unwrap().refusal().cloned()
            };
            for (field, value) in json!(refusal.would_fit).as_object().unwrap() {
                let mut changed = json!(stream);
                changed[field] = value.clone();
                let again = refused(fresh(), support::stream(changed));
                assert_eq!(again, None, "seed {seed}, {}: {field} = {value}", stream.name);
                offers += 1;
            }
            if !refusal.conflicts.is_empty() {
                let mut planner = fresh();
                refusal.conflicts.iter().for_each(|name| assert!(planner.remove(name)));
                assert_eq!(
                    refused(planner, stream.clone()),
                    None,
                    "seed {seed}, {}: {refusal:?}",
                    stream.name
                );
                removals += 1;
            }
        }
    }
    assert!(offers > 0 && removals > 0, "{offers} offers, {removals} removals");
}

#[test]
fn a_kept_plan_loses_only_the_streams_that_changed() {
    for seed in seeds(1100) {
        let (planner, mut random) = (grown(seed, 16, Engine::Search), Rng::with_seed(seed));
        let (mut scenario, before) = (planner.scenario(), planner.plan());
        let keep = |scenario: &_| Planner::keep(scenario, &before, &options(Engine::Search)).unwrap().plan();
        assert_eq!(keep(&scenario), before, "seed {seed}");
        let Some(changed) = random.choice(&mut scenario.streams) else { continue };
        match random.u8(..6) {
            0 => changed.frame_bytes += 200,
            1 | 3 | 4 if changed.sample_bytes.is_some() => changed.sample_bytes = Some(30_000),
            1 => changed.period_ns.0 /= 2,
            2 => changed.redundancy = 3 - changed.redundancy.min(2),
            3 => changed.min_frame_bytes = Some(1),
            4 => {
                changed.time_aware = false;
                changed.deadline_ns = None;
                changed.earliest_offset_ns = Nanos(0);
                changed.latest_offset_ns = None;
                changed.release_delay_ns = Nanos(0);
            }
            _ => changed.name += " renamed",
        }
        let name = changed.name.clone();
        scenario.streams.retain(|stream| stream.name == name || random.u8(..5) > 0);
        let after = keep(&scenario);
        assert_sound(&scenario, &after);
        for entry in after.streams.iter().filter(|entry| entry.name != name) {
            assert_eq!(before.stream(&entry.name), Some(entry), "seed {seed}, {name}");
        }
    }
}

/// One small change to an offset, a claim, a base time or an entry.
fn disturb(plan: &mut Plan, random: &mut Rng) {
    let amount = 200 * random.choice([1, 2, 5, 25, 200]).unwrap();
    let (stream, port) = (random.usize(..plan.streams.len()), random.usize(..plan.ports.len()));
    let (Outcome::Admitted(schedule), list) = (&mut plan.streams[stream].outcome, &mut plan.ports[port])
    else {
        return;
    };
    if schedule.listeners.is_empty() {
        return;
    }
    let (entry, next) = (random.usize(..list.entries.len()), random.usize(..list.entries.len()));
    let less = |time: &mut Nanos| time.0 = time.0.saturating_sub(amount);
    match random.u8(..8) {
        0 => schedule.offset_ns.0 += amount,
        1 => less(&mut schedule.offset_ns),
        2 => less(&mut schedule.listeners[0].latency_ns),
        3 => less(&mut schedule.listeners[0].jitter_ns),
        4 => list.base_ns.0 += amount,
        5 => list.base_ns.0 += list.cycle_ns.0 - amount % list.cycle_ns.0,
        6 => list.entries[entry].gates ^= 1 << random.u8(1..8),
        _ => {
            let moved = amount.min(list.entries[entry].duration_ns.0 - 1);
            list.entries[entry].duration_ns.0 -= moved;
            list.entries[next].duration_ns.0 += moved;
        }
    }
}

#[test]
fn what_the_verifier_passes_after_a_disturbance_holds_in_the_simulator() {
    let Some(judge) = shared("tools/check-plan") else { return };
    let (mut passed, mut rejected) = (0, 0);
    for seed in seeds(12) {
        let (planner, mut random) = (grown(seed, 8, Engine::Search), Rng::with_seed(seed));
        let (scenario, mut plan) = (planner.scenario(), planner.plan());
        for _ in 0..if plan.ports.is_empty() { 0 } else { 60 } {
            let mut disturbed = plan.clone();
            disturb(&mut disturbed, &mut random);
            if verify(&scenario, &disturbed).unwrap().is_empty() {
                (plan, passed) = (disturbed, passed + 1);
            } else {
                rejected += 1;
            }
        }
        let shown = serde_json::to_string(&(&scenario, &plan)).unwrap();
        assert_eq!(simulate(&judge, &scenario, &plan, 6), None, "seed {seed}: {shown}");
    }
    assert!(passed > 0 && rejected > 0, "{passed} passed, {rejected} rejected");
}
