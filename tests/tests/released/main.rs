//! The two promises: a release's interface stays, and what it has stored opens whole.
//!
//! Each folder here was recorded from one release by `record.py` and `names.py`, and is never edited.

#[rustfmt::skip]
#[path = "4bd1eaf/names.rs"]
mod names_of_4bd1eaf;

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::{Value, json};
use takt_model::{Plan, Scenario, read_file, read_plan};
use takt_planner::Planner;
use takt_tests::{Postgres, Site, repository};

const RELEASES: [&str; 1] = ["4bd1eaf"];

fn recorded(release: &str, name: &str) -> PathBuf {
    repository().join("tests/tests/released").join(release).join(name)
}

fn recorded_lines(release: &str, name: &str) -> Vec<String> {
    let text = std::fs::read_to_string(recorded(release, name)).unwrap();
    assert!(!text.is_empty(), "{name} of {release} is empty");
    text.lines().map(str::to_owned).collect()
}

/// An object may have gained fields since, and nothing else may differ.
#[track_caller]
fn assert_kept(old: &Value, new: &Value, place: &str) {
    match (old, new) {
        (Value::Object(fields), Value::Object(_)) => {
            for (name, value) in fields {
                assert_kept(value, &new[name], &format!("{place}.{name}"));
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            for (index, (old, new)) in old.iter().zip(new).enumerate() {
                assert_kept(old, new, &format!("{place}[{index}]"));
            }
        }
        _ => assert_eq!(old, new, "{place}"),
    }
}

/// The site's store gives the answers that the release gave, and takes changes around its streams.
fn assert_whole(site: &Site, release: &str) {
    let cnc = site.cnc(&[]).unwrap();
    let answers: BTreeMap<String, Value> = read_file(&recorded(release, "answers.json")).unwrap();
    for (path, answer) in &answers {
        assert_kept(answer, &cnc.api.get(path).unwrap(), path);
    }

    let lacks_guard_bands = |name: &str| {
        let answer: Value = cnc.api.get(&format!("streams/{name}/status")).unwrap();
        answer["status"]["warnings"].to_string().contains("lack guard bands")
    };
    let before = cnc.api.plan().unwrap();
    let stream = json!({"talker": "ZCU1", "listeners": ["CCU"], "frame_bytes": 100, "period_ns": 1_000_000});
    assert_eq!(cnc.api.put("streams/new", &stream).unwrap().0, 201);
    let after = cnc.api.plan().unwrap();
    assert!(before.streams.iter().all(|entry| after.streams.contains(entry)), "a stream has moved");

    assert!(lacks_guard_bands("flow1") && lacks_guard_bands("new"));
    assert_eq!(cnc.api.send("POST", "repack", Vec::new()).unwrap().0, 200);
    assert!(!lacks_guard_bands("flow1") && !lacks_guard_bands("new"));
    assert_eq!(takt_planner::verify(&cnc.api.scenario().unwrap(), &cnc.api.plan().unwrap()).unwrap(), []);

    let (status, answer) = cnc.api.send("POST", "revisions/1/rollback", Vec::new()).unwrap();
    assert_eq!(status, 200, "{answer}");
    let first = &answers["/v1/domains/default/revisions/1/scenario"];
    assert_kept(first, &cnc.api.get("scenario").unwrap(), "the scenario after a rollback");
}

#[test]
fn a_released_store_opens_whole() {
    for release in RELEASES {
        let site = Site::new(None).unwrap();
        std::fs::create_dir(site.file("data")).unwrap();
        std::fs::copy(recorded(release, "takt.sqlite"), site.file("data/takt.sqlite")).unwrap();
        assert_whole(&site, release);
    }
}

fn assert_restores(site: &Site, release: &str) {
    site.run("takt", &["restore", recorded(release, "backup").to_str().unwrap(), &site.store()], 0).unwrap();
    assert_whole(site, release);
}

#[test]
fn a_released_backup_restores_into_sqlite() {
    for release in RELEASES {
        assert_restores(&Site::new(None).unwrap(), release);
    }
}

#[test]
fn a_released_backup_restores_into_postgres() {
    let server = Postgres::new().unwrap();
    for release in RELEASES {
        assert_restores(&Site::new(Some(server.database().unwrap())).unwrap(), release);
    }
}

#[test]
fn a_released_plan_is_judged_truly_and_kept() {
    for release in RELEASES {
        let files = ["scenario.json", "plan.json"].map(|name| recorded(release, name));
        let [scenario_file, plan_file] = [0, 1].map(|index| files[index].to_str().unwrap());
        let site = Site::new(None).unwrap();
        let (verdict, _) = site.run("takt", &["verify", scenario_file, plan_file], 1).unwrap();
        assert!(verdict.contains("no guard band"), "{verdict}");

        let scenario: Scenario = read_file(&files[0]).unwrap();
        let plan: Plan = read_plan(&files[1]).unwrap();
        let resumed = Planner::resume(&scenario, &plan).unwrap().plan();
        assert_kept(&read_file(&files[1]).unwrap(), &json!(resumed), "the resumed plan");

        // The scenario has a stream that cannot fit, so the exit code is 1.
        site.run("takt", &["plan", scenario_file, "--keep", plan_file, "-o", "kept.json"], 1).unwrap();
        assert_eq!(read_plan(&site.file("kept.json")).unwrap().reservations, plan.reservations);
        site.run("takt", &["verify", scenario_file, "kept.json"], 0).unwrap();

        // On gates that look ahead, the plan holds as it is.
        let mut assumed = scenario.clone();
        assumed.network.nodes.iter_mut().for_each(|node| node.gate_lookahead = Some(true));
        assert_eq!(takt_planner::verify(&assumed, &plan).unwrap(), []);
    }
}

#[test]
fn a_flood_on_overrunning_gates_breaks_the_first_plan_and_not_a_new_one() {
    let scenario: Scenario = read_file(&recorded("4bd1eaf", "scenario.json")).unwrap();
    let mut flood = takt_simulator::Options::default();
    flood.load = read_file(&takt_tests::example("interference.toml")).unwrap();
    let holds = |scenario: &Scenario, plan: &Plan| {
        let report = takt_simulator::simulate(scenario, plan, &flood).unwrap();
        assert!(report.best_effort.iter().all(|flow| flow.delivered_mbps > 10.0), "{:?}", report.best_effort);
        report.holds()
    };
    let old = read_plan(&recorded("4bd1eaf", "plan.json")).unwrap();
    let new = takt_planner::plan(&scenario, &Default::default()).unwrap();
    let mut looking_ahead = scenario.clone();
    looking_ahead.network.nodes.iter_mut().for_each(|node| node.gate_lookahead = Some(true));
    assert_eq!(
        [holds(&looking_ahead, &old), holds(&scenario, &old), holds(&scenario, &new)],
        [true, false, true]
    );
}

#[test]
fn no_released_flag_is_gone() {
    let site = Site::new(None).unwrap();
    for line in RELEASES.into_iter().flat_map(|release| recorded_lines(release, "flags.txt")) {
        let (command, released) = line.split_once(':').unwrap();
        let arguments: Vec<&str> = command.split(' ').chain(["--help"]).collect();
        let (help, _) = site.run(arguments[0], &arguments[1..], 0).unwrap();
        // A flag that only the description of another one mentions does not count.
        let declarations = help.lines().map(str::trim_start).filter(|line| line.starts_with('-'));
        let flags: Vec<&str> =
            declarations.flat_map(|line| line.split([' ', ',', '[', '=']).take(3)).collect();
        let words: Vec<&str> = help.split(|c: char| !c.is_alphanumeric() && !"-_".contains(c)).collect();
        for word in released.split_whitespace() {
            let known = if word.starts_with('-') { &flags } else { &words };
            assert!(known.contains(&word), "`{command}` has lost {word}");
        }
    }
}

#[test]
fn no_released_route_is_gone() {
    let site = Site::new(None).unwrap();
    let takt = site.up(None, &[]).unwrap();
    // The server makes its router and its description from the same list.
    let description: Value = takt.api.get("/openapi.json").unwrap();
    for line in RELEASES.into_iter().flat_map(|release| recorded_lines(release, "routes.txt")) {
        let [method, path, ref parameters @ ..] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line:?} is no route");
        };
        if path.starts_with("/restconf") {
            assert_eq!(takt.api.call(method, path, &[], "").unwrap().status, 200, "{line}");
            continue;
        }
        let operation = &description["paths"][path][method.to_lowercase()];
        assert!(operation.is_object(), "{method} {path} is gone");
        let known = operation["parameters"].as_array().map_or(&[][..], Vec::as_slice);
        for name in parameters {
            assert!(known.iter().any(|known| known["name"] == *name), "{method} {path} has lost {name}");
        }
    }
}
