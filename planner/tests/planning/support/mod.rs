//! Scenarios and judges for the planner's tests.

mod chips;
pub(crate) mod random;
pub(crate) mod shapers;

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use takt_model::{Plan, Scenario, Schedule, Stream, read_file};
use takt_planner::{Engine, Options, plan, verify};
pub(crate) use takt_reference::shared;

pub(crate) const ENGINES: [Engine; 2] = [Engine::Search, Engine::Z3];

pub(crate) fn options(engine: Engine) -> Options {
    let mut options = Options::default();
    options.engine = engine;
    // Far beyond any test, so that no result depends on the machine's speed.
    options.time_limit = std::time::Duration::from_secs(3600);
    options
}

pub(crate) fn example(name: &str) -> Scenario {
    read_file(&Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../examples/{name}.json"))).unwrap()
}

pub(crate) fn scenario(json: Value) -> Scenario {
    serde_json::from_value(json).unwrap()
}

pub(crate) fn stream(json: Value) -> Stream {
    serde_json::from_value(json).unwrap()
}

/// A and B and C on one bridge. A frame of 105 bytes takes 1 µs on each link.
pub(crate) fn star(bridge: &Value, network: &Value, streams: &[Value]) -> Scenario {
    let merged = |mut base: Value, extra: &Value| {
        base.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
        base
    };
    let mut nodes = Vec::from(["A", "B", "C"].map(|name| json!({"name": name, "kind": "station"})));
    nodes.push(merged(json!({"name": "SW", "kind": "bridge", "processing_ns": 2000}), bridge));
    let links = ["A", "B", "C"]
        .map(|name| json!({"a": format!("{name}:1"), "b": format!("SW:{name}"), "mbps": 1000}));
    let plain = |index: usize| json!({"name": format!("s{index}"), "talker": "A", "listeners": ["B"], "frame_bytes": 105, "period_ns": 100_000});
    let streams: Vec<Value> =
        streams.iter().enumerate().map(|(index, extra)| merged(plain(index), extra)).collect();
    scenario(json!({"network": merged(json!({"nodes": nodes, "links": links}), network), "streams": streams}))
}

/// What the independent simulator finds wrong with the plan, if anything.
pub(crate) fn simulate(judge: &Path, scenario: &Scenario, plan: &Plan, runs: usize) -> Option<String> {
    // It knows no radio.
    let scenario = chips::as_the_judge_reads(scenario);
    let (scenario, plan) = &scenario.wired(plan);
    let folder = tempfile::tempdir().unwrap();
    let files = [folder.path().join("scenario.json"), folder.path().join("plan.json")];
    std::fs::write(&files[0], serde_json::to_vec(scenario).unwrap()).unwrap();
    std::fs::write(&files[1], serde_json::to_vec(plan).unwrap()).unwrap();
    let output = Command::new("/usr/bin/python3")
        .arg(judge)
        .args(&files)
        .args(["--chips", "--runs", &runs.to_string()])
        .output()
        .unwrap();
    assert!(matches!(output.status.code(), Some(0 | 1)), "{}", String::from_utf8_lossy(&output.stderr));
    (!output.status.success()).then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}

/// A plan that the verifier and the simulator pass, and in which the verifier has overruled nothing.
#[track_caller]
pub(crate) fn planned(scenario: &Scenario, engine: Engine) -> Plan {
    let plan = plan(scenario, &options(engine)).unwrap();
    assert_sound(scenario, &plan);
    let breach = takt_simulator::check(scenario, &plan, 1).unwrap().map(|breach| breach.to_string());
    assert_eq!(breach, None, "{}", serde_json::to_string(scenario).unwrap());
    plan
}

#[track_caller]
pub(crate) fn assert_sound(scenario: &Scenario, plan: &Plan) {
    let shown = || serde_json::to_string(scenario).unwrap();
    assert_eq!(verify(scenario, plan).unwrap(), [], "{}", shown());
    for refusal in plan.streams.iter().filter_map(|entry| entry.refusal()) {
        assert!(!refusal.message.contains("verifier"), "{}\n{}", refusal.message, shown());
    }
}

#[track_caller]
pub(crate) fn schedule<'a>(plan: &'a Plan, name: &str) -> &'a Schedule {
    let entry = plan.stream(name).unwrap();
    entry.schedule().unwrap_or_else(|| panic!("{name} is refused: {:?}", entry.refusal()))
}

pub(crate) fn admitted(plan: &Plan) -> usize {
    plan.streams.iter().filter(|entry| entry.schedule().is_some()).count()
}

/// The seeds of a property test. `SEEDS=FROM..TO` runs others.
pub(crate) fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("SEEDS") else { return 0..count };
    let (from, to) = range.split_once("..").expect("SEEDS is FROM..TO");
    from.parse().unwrap()..to.parse().unwrap()
}
