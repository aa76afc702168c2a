//! What each option prints, and what bad input does.

use std::net::SocketAddr;

use serde_json::json;

use crate::build::files::{ETHERNET, at_once, pcap};
use crate::build::packets::{ethernet, udp};
use crate::build::sd::{Entry, PORT, ack, message, offer, subscribe};
use crate::{Folder, rows};

const RING: &str = include_str!("../../../examples/zonal-ring.json");
const RULES: &str = "[[rules]]\ntopic = '*.0x0005'\ntsn.period_ns = 10_000_000\ntsn.size = 200";
const STREAM: &str = "0x1234.0x0001.0x0005-192.0.2.11-192.0.2.10-40005";

/// The CCU subscribes to three eventgroups of ZCU1, which acknowledges two. The last frame stops one.
fn capture() -> Vec<u8> {
    let at = |host: u8, port: u16| SocketAddr::from(([192, 0, 2, host], port));
    let join = |ttl, eventgroup| Entry { eventgroup, ..subscribe(ttl, at(10, 40_000 + eventgroup)) };
    let frames = [
        (11, 10, message(true, 1, &[offer(3, at(11, 30509))])),
        (10, 11, message(true, 1, &[join(3, 5), join(3, 6), join(3, 7)])),
        (11, 10, message(true, 2, &[ack(3), Entry { eventgroup: 6, ..ack(3) }])),
        (10, 11, message(true, 2, &[join(0, 6)])),
    ];
    pcap(
        ETHERNET,
        &at_once(frames.map(|(from, to, sd)| ethernet(&[], &udp(at(from, PORT), at(to, PORT), &sd)))),
    )
}

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("capture", capture());
    folder.write("rules.toml", RULES);
    folder.write("ring.json", RING);
    folder
}

#[test]
fn the_table_shows_flows_and_unmatched_pairs() {
    let (folder, summary) = (folder(), "Flows: 2, of them with a stream: 1. Unmatched pairs: 1.");
    let flows = [
        "PROTOCOL|TOPIC|TALKER|LISTENER|PERIOD|SIZE|LATENCY|MEASURED|STATE|STREAM",
        &format!(
            "someip|0x1234.0x0001.0x0005|192.0.2.11:30509|192.0.2.10:40005|10 ms (stated)|200 (stated)|10 ms (assumed)|-|running|{STREAM}"
        ),
        "someip|0x1234.0x0001.0x0006|192.0.2.11:30509|192.0.2.10:40006|-|-|-|-|ended|\
         best effort (no period: state tsn.period_ns in a rule, or let it be measured)",
        "",
    ];
    let unmatched = [
        "UNMATCHED|TALKER|LISTENER|REASON",
        "0x1234.0x0001.0x0007|192.0.2.11:30509|192.0.2.10:40007|no acknowledgement of the subscription has been heard",
        "",
        summary,
    ];
    assert_eq!(rows(&folder.takt("flows capture --rules rules.toml", 0).out), [flows, unmatched].concat());
    assert_eq!(rows(&folder.takt("flows capture --rules rules.toml --unmatched", 0).out), unmatched);
}

#[test]
fn json_is_one_array_of_flows_or_of_unmatched_pairs() {
    let folder = folder();
    let values = |options: &str, keys: [&str; 3]| {
        let all = folder.takt(&format!("flows capture --json {options}"), 0).json();
        json!(Vec::from_iter(all.as_array().unwrap().iter().map(|one| keys.map(|key| &one[key]))))
    };
    assert_eq!(
        values("--rules rules.toml", ["period_ns", "stream", "ended"]),
        json!([[10_000_000, STREAM, false], [null, null, true]])
    );
    assert_eq!(
        values("--unmatched", ["protocol", "topic", "listener"]),
        json!([["someip", "0x1234.0x0001.0x0007", "192.0.2.10:40007"]])
    );
}

#[test]
fn streams_name_their_stations_by_address_and_count_what_is_left_out() {
    let printed = folder().takt("flows capture --streams --rules rules.toml", 0);
    let json = printed.json();
    let [stream] = &json["streams"].as_array().unwrap()[..] else { panic!("{json}") };
    assert_eq!(
        [&stream["name"], &stream["talker"], &stream["listeners"][0]],
        [STREAM, "192.0.2.11", "192.0.2.10"]
    );
    assert!(printed.err.starts_with("warning: 1 of 2 flows get no stream"), "{}", printed.err);
}

#[test]
fn a_scenario_gains_the_streams_once_and_can_be_planned() {
    let folder = folder();
    let joined = folder.takt("flows capture --streams --rules rules.toml --scenario ring.json", 0).out;
    folder.write("joined.json", &joined);
    let plan = folder.takt("plan joined.json", 0).out;
    assert!(plan.contains(STREAM) && plan.contains("9 of 9 streams admitted"), "{plan}");
    assert_eq!(
        folder.takt("flows capture --streams --rules rules.toml --scenario joined.json", 0).out,
        joined
    );
}

#[test]
fn an_address_outside_the_scenario_stays_best_effort() {
    let folder = folder();
    folder.write("ring.json", RING.replace("192.0.2.11", "192.0.2.99"));
    let table = folder.takt("flows capture --rules rules.toml --scenario ring.json", 0).out;
    assert!(table.contains("no station has an ip that the talker announces (192.0.2.11)"), "{table}");
}

#[test]
fn a_dash_is_standard_input() {
    let folder = folder();
    assert_eq!(folder.takt("flows - < capture", 0).out, folder.takt("flows capture", 0).out);
}

#[test]
fn a_cut_capture_gives_the_flows_so_far_and_a_warning() {
    let (folder, capture) = (folder(), capture());
    folder.write("cut", &capture[..capture.len() - 1]);
    for (arguments, name) in [("flows --json cut", "cut"), ("flows --json - < cut", "standard input")] {
        let printed = folder.takt(arguments, 0);
        assert_eq!(printed.json()[1]["ended"], false);
        let start = format!("warning: {name}: the capture is cut short at byte ");
        assert!(
            printed.err.starts_with(&start) && printed.err.ends_with("its first 3 frames\n"),
            "{}",
            printed.err
        );
    }
}

#[test]
fn bad_input_exits_with_2_and_names_the_place_and_the_cause() {
    let folder = folder();
    folder.write("bad.toml", RULES.replace("200", "0"));
    folder.write("bad.json", RING.replacen("\"SW1:", "\"SW9:", 1));
    for (arguments, parts) in [
        ("missing.pcap", ["missing.pcap: ", "No such file"]),
        (".", [".: ", "Is a directory"]),
        ("ring.json", ["ring.json: ", "neither pcap nor pcapng"]),
        ("-", ["standard input: ", "it is empty"]),
        ("capture --rules missing.toml", ["missing.toml", "No such file"]),
        ("capture --rules bad.toml", ["bad.toml", "rules[0].tsn.size: must be from 1"]),
        ("capture --scenario bad.json", ["bad.json", "SW9"]),
        ("capture --streams --unmatched", ["--streams", "cannot be used with"]),
        ("ftp://127.0.0.1", ["\"ftp://127.0.0.1\"", "not a URL such as"]),
        ("http://127.0.0.1:0 --rules rules.toml", ["--rules: ", "has its own rules"]),
    ] {
        let printed = folder.takt(&format!("flows {arguments}"), 2);
        assert!(parts.iter().all(|part| printed.err.contains(part)), "{arguments}: {}", printed.err);
        assert_eq!(printed.out, "");
    }
}
