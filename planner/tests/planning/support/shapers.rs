//! Random shapers for a random scenario.

use fastrand::Rng;
use serde_json::{Value, json};
use takt_model::Scenario;

use super::random::{self, pick, sometimes};

const SETS: [&[&str]; 5] = [
    &["gates", "priority", "cbs", "ats"],
    &["gates", "priority", "cbs"],
    &["gates", "ats"],
    &["priority"],
    &["gates"],
];

pub(crate) fn scenario(seed: u64, most_streams: usize) -> Scenario {
    let random = &mut Rng::with_seed(!seed);
    let mut scenario = json!(random::scenario(seed, most_streams));
    let network = &mut scenario["network"];
    network["shapers"] = json!(pick(random, &[SETS[0], SETS[0], SETS[1]]));
    let mut unlike = Vec::new();
    for node in network["nodes"].as_array_mut().unwrap() {
        if sometimes(random, 10) {
            node["shapers"] = json!(pick(random, &SETS));
            unlike.push(node["name"].clone());
        }
    }
    let preempts = random.bool();
    for link in network["links"].as_array_mut().unwrap() {
        link["preemption"] = (preempts && !sometimes(random, 4)).into();
    }
    for stream in scenario["streams"].as_array_mut().unwrap() {
        if stream.get("sample_bytes").is_none() && !unlike.contains(&stream["talker"]) {
            vary(random, stream);
        }
    }
    super::scenario(scenario)
}

fn vary(random: &mut Rng, stream: &mut Value) {
    if random.bool() {
        stream["shaper"] = pick(random, &["gates", "priority", "cbs", "cbs", "ats", "ats"]).into();
    }
    match random.u8(..8) {
        0 if stream["time_aware"] == false => {
            stream["rate_bps"] = pick(random, &[100_000, 5_000_000]).into();
            stream
                .as_object_mut()
                .unwrap()
                .retain(|field, _| !["period_ns", "max_latency_ns"].contains(&field.as_str()));
        }
        1 | 2 => {
            stream["frames"] = random.u32(8..24).into();
            stream["max_latency_ns"] = pick(random, &[1_000_000, 5_000_000]).into();
        }
        3 => stream["max_latency_ns"] = pick(random, &[40_000, 80_000]).into(),
        _ => {}
    }
}
