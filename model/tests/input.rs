//! Typed files: what is read, and what is said about the rest.

use serde_json::{Value, json};
use takt_model::{InputError, Scenario, Syntax, parse};

const RING: &str = include_str!("../../examples/zonal-ring.json");

fn read(bytes: &[u8]) -> Result<Scenario, InputError> {
    parse(bytes, Syntax::Either).and_then(|scenario: Scenario| scenario.validate().map(|()| scenario))
}

#[test]
fn other_spellings_of_a_file_mean_the_same() {
    let expected = read(RING.as_bytes()).unwrap();
    let utf16: Vec<u8> = format!("\u{feff}{RING}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        format!("\u{feff}{}", RING.replace('\n', "\r\n")),
        RING.replace("500000", "5e5").replace(": 100,", ": 100.0,"),
        RING.replace(": 500000", ": \"0.5 ms\"").replace("talker", "Talker").replace("bridge", "BRIDGE"),
    ];
    for bytes in
        texts.map(String::into_bytes).into_iter().chain([utf16, serde_json::to_vec(&expected).unwrap()])
    {
        assert_eq!(read(&bytes).as_ref(), Ok(&expected));
    }
}

#[test]
fn each_fault_names_its_place_and_cause() {
    for (pointer, value, place, cause) in [
        ("/network/nodes/1/name", json!("SW1"), "network.nodes[1].name", "also the name of nodes[0]"),
        ("/network/nodes/0/name", json!("a:b"), "network.nodes[0].name", "colon"),
        (
            "/network/nodes/0/processing_min_ns",
            json!(10_001),
            "network.nodes[0].processing_min_ns",
            "longer than",
        ),
        ("/network/nodes/5/ip", json!("192.0.2.10"), "network.nodes[5].ip", "also the ip"),
        ("/network/nodes/5/mac", json!("02:00"), "network.nodes[5].mac", "02:00"),
        ("/network/links/0/b", json!("SW1:9"), "network.links[0].b", "to itself"),
        ("/network/links/0/b", json!("SW2"), "network.links[0].b", "node:port"),
        ("/network/links/0/mbps", json!(0), "network.links[0].mbps", "must be from 1"),
        ("/streams/1/name", json!("flow1"), "streams[1].name", "also the name of streams[0]"),
        ("/streams/0/talker", json!("SW1"), "streams[0].talker", "is a bridge"),
        ("/streams/0/listeners", json!([]), "streams[0].listeners", "at least one"),
        ("/streams/0/listeners", json!(["ZCU1"]), "streams[0].listeners[0]", "is the talker"),
        ("/streams/0/period_ns", json!(0.5), "streams[0].period_ns", "whole"),
        ("/streams/0/period_ns", json!(-1), "streams[0].period_ns", "-1"),
        ("/streams/0/priority", json!(0), "streams[0].priority", "from 1 to 7"),
        ("/streams/0/path/1", json!("ZCU1"), "streams[0].path[1]", "twice"),
        ("/streams/0/path/3", json!("ZCU2"), "streams[0].path", "end at the listener"),
    ] {
        let mut ring: Value = serde_json::from_str(RING).unwrap();
        *ring.pointer_mut(pointer).unwrap() = value;
        let error = read(ring.to_string().as_bytes()).unwrap_err();
        assert!(error.place.starts_with(place) && error.cause.contains(cause), "{pointer}: {error}");
    }
}

#[test]
fn damaged_files_are_refused_with_a_place() {
    let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..500 {
        let mut bytes = RING.as_bytes().to_vec();
        bytes[random.usize(..RING.len())] = random.u8(..);
        bytes.truncate(random.usize(..2 * RING.len()));
        if let Err(error) = read(&bytes) {
            assert!(!error.place.is_empty() && !error.cause.is_empty(), "{error:?}");
            refused += 1;
        }
    }
    assert!(refused > 400, "{refused}");
}

#[test]
fn every_number_of_a_plan_may_have_a_point() {
    let plan = r#"{"ports": [], "reservations": [{"streams": [], "every_ns": 1, "rounds": 1, "windows": []}], "streams": [
        {"name": "a", "admitted": false, "reason": {"code": 1, "message": "full"}},
        {"name": "b", "admitted": true, "offset_ns": 1, "priority": 1, "vid": 1, "dest_mac": "03:00:00:00:00:02",
         "hops": [{"port": "A:x", "members": [1]}], "listeners": []}]}"#;
    let read = |text: &str| parse::<takt_model::Plan>(text.as_bytes(), Syntax::Json).unwrap();
    assert_eq!(read(&plan.replace('1', "1.0")), read(plan));
}

#[test]
fn only_the_names_of_fields_lose_their_case() {
    let toml = "[Network]\nNODES = [{Name = 'A', 'Kind' = 'Station'}, {name = 'a', kind = 'station'}]\nLinks = []
        [[Streams]]\nName = 'X = \"Y\": Z'\nTalker = 'A'\nlisteners = ['a']\nFrame_Bytes = 1e2\nPERIOD_NS = '1ms'";
    let scenario = read(toml.as_bytes()).unwrap();
    assert_eq!((&*scenario.streams[0].name, &*scenario.streams[0].talker), ("X = \"Y\": Z", "A"));
    let json = serde_json::to_string(&scenario).unwrap().replace("\"name\"", "\"NAME\"");
    assert_eq!(read(json.as_bytes()), Ok(scenario));
    for (twice, place) in
        [(toml.replace("Links", "nodes"), "line 3"), (json.replace("frame_bytes", "Name"), "streams[0]")]
    {
        let error = read(twice.as_bytes()).unwrap_err();
        assert!(error.place.contains(place) && error.cause.contains("duplicate"), "{error}");
    }
}
