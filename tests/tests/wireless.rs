//! What admission promises, against the protocol on the model of its channel.

use std::process::Command;

use takt_dds::w2rp::model::simulate;
use takt_model::{RolloutState, Scenario, StreamAnswer, read_file};
use takt_tests::{Up, eventually, example, full_channel, links_of, program, shared};

const SAMPLES: u32 = 200;

#[test]
fn a_writer_on_a_bad_link_leaves_its_neighbours_their_promise() {
    for (bytes, bit_error_rate) in [(20_000, 1e-5), (8_000, 6e-5), (1_500, 2e-4)] {
        let (scenario, plan) = full_channel(bytes, bit_error_rate).unwrap();
        let (channel, promised) = links_of(&scenario, &plan).unwrap();
        let mut links: Vec<_> = promised.iter().map(|(link, _)| *link).collect();
        assert!(links.len() > 1, "{bytes}: {:?}", plan.streams[1]);
        // It gets nothing through, and does not give up.
        links[0] = links[0].losing(0.95);
        if let takt_dds::w2rp::model::Protocol::W2rp(settings) = &mut links[0].protocol {
            settings.abandons = false;
        }
        let outcomes = simulate(&channel, &links, SAMPLES, 1).unwrap();
        assert!(outcomes[0].miss_rate() > 0.5);
        let (missed, allowed) =
            outcomes.iter().zip(&promised).skip(1).fold((0, 0.0), |sum, (outcome, (_, rate))| {
                (sum.0 + outcome.missed, sum.1 + rate * f64::from(SAMPLES))
            });
        assert!(missed as f64 <= allowed.ceil(), "{bytes}: {outcomes:?}");
    }
}

#[test]
fn the_valet_parking_is_planned_simulated_and_rolled_out() {
    let (folder, file) = (tempfile::tempdir().unwrap(), example("valet-parking.toml"));
    let takt = |arguments: &[&str]| {
        let output = program("takt")
            .unwrap()
            .arg(arguments[0])
            .arg(&file)
            .args(&arguments[1..])
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    assert!(takt(&["plan", "-o", "plan.json"]).contains("STATISTICAL BOUND, NO GUARANTEE"));
    takt(&["verify", "plan.json"]);
    takt(&["simulate"]);
    let (scenario, plan): (Scenario, _) =
        (read_file(&file).unwrap(), read_file(&folder.path().join("plan.json")).unwrap());
    if let Some(judge) = shared("tools/check-plan") {
        let (wired, wired_plan) = scenario.wired(&plan);
        std::fs::write(folder.path().join("s.json"), serde_json::to_vec(&wired).unwrap()).unwrap();
        std::fs::write(folder.path().join("p.json"), serde_json::to_vec(&wired_plan).unwrap()).unwrap();
        let output = Command::new("/usr/bin/python3")
            .arg(judge)
            .args(["s.json", "p.json"])
            .current_dir(&folder)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }
    for first in [Some(&scenario), None] {
        let up = Up::start(folder.path(), first, &[]).unwrap();
        assert_eq!((up.api.scenario().unwrap(), up.api.plan().unwrap()), (scenario.clone(), plan.clone()));
        eventually("the uplink's wired part", || {
            let status = up.api.get::<StreamAnswer>("streams/pose1/status")?.status;
            Ok(status.filter(|status| status.state == RolloutState::Configured && status.devices.len() == 1))
        })
        .unwrap();
    }
}
