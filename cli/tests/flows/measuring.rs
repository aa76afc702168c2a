//! Periods, bursts and sizes from the samples of a capture.

use std::net::SocketAddr;
use std::time::Duration;

use serde_json::{Value, json};

use crate::build::files::{ETHERNET, pcap};
use crate::build::packets::{ethernet, udp};
use crate::{Folder, rows};

/// Plain UDP: three datagrams together, every 20 ms.
fn bursts(count: u64) -> Folder {
    let at = |host: u8, port: u16| SocketAddr::from(([192, 0, 2, host], port));
    let frame = |size| ethernet(&[], &udp(at(11, 5000), at(10, 6000), &vec![0xff; size]));
    let release = |n: u64| {
        (0..3).map(move |i| (Duration::from_micros(20_000 * n + 10 * i), frame(100 + 50 * i as usize)))
    };
    let folder = Folder::new();
    folder.write("capture", pcap(ETHERNET, &Vec::from_iter((0..count).flat_map(release))));
    folder
}

#[test]
fn plain_udp_is_measured_and_its_rules_ask_for_the_same_stream() {
    let folder = bursts(50);
    let flow = folder.takt("flows capture --json", 0).json()[0].take();
    assert_eq!(
        flow["measured"],
        json!({"samples": 150, "period_ns": 20_000_000, "burst": 3, "size": 200, "datagram_bytes": 200})
    );
    assert_eq!(
        rows(&folder.takt("flows capture", 0).out)[1],
        "udp|udp.6000|192.0.2.11:5000|192.0.2.10:6000|16 ms (measured)|3 × 241 (measured)|16 ms (assumed)|\
         3 every 20 ms, up to 200 bytes, in 150 samples|running|udp.6000-192.0.2.11-192.0.2.10-6000"
    );
    folder.write("rules.toml", folder.takt("flows capture --as-rules", 0).out);
    let stated = folder.takt("flows capture --json --rules rules.toml", 0).json()[0].take();
    assert_eq!((&stated["reserved"], &stated["origins"]["period_ns"]), (&flow["reserved"], &json!("stated")));
}

#[test]
fn a_rule_covers_the_busiest_part_of_a_capture() {
    let ends = ["192.0.2.11:5000", "192.0.2.10:6000"].map(|end| end.parse().unwrap());
    let times = (0..300).map(|n| 100 * n).chain((0..200).map(|n| 30_000 + 10 * n)).map(Duration::from_millis);
    let folder = Folder::new();
    folder.write(
        "capture",
        pcap(
            ETHERNET,
            &Vec::from_iter(times.map(|time| (time, ethernet(&[], &udp(ends[0], ends[1], &[0xff; 9]))))),
        ),
    );
    let flow = folder.takt("flows capture --json", 0).json()[0].take();
    assert_eq!([&flow["measured"]["period_ns"], &flow["reserved"]["period_ns"]], [100_000_000, 8_000_000]);
}

#[test]
fn too_few_samples_give_no_figure_and_say_so() {
    let folder = bursts(3);
    let printed = folder.takt("flows capture --json", 0);
    assert!(printed.json() == json!([]) && printed.err.contains("too few samples"), "{}", printed.err);
    folder.write("rules.toml", folder.takt("flows capture --as-rules", 0).out);
    folder.takt("flows capture --rules rules.toml", 0);
}

#[test]
fn a_short_snap_length_does_not_hide_plain_udp() {
    let folder = bursts(50);
    let mut editcap = std::process::Command::new("editcap");
    assert!(editcap.args(["-s", "64", "capture", "cut"]).current_dir(&folder.0).status().unwrap().success());
    assert_eq!(folder.takt("flows cut", 0).out, folder.takt("flows capture", 0).out);
}

#[test]
fn the_periods_of_real_applications_are_found() {
    let cases = [
        ("nxp_ros2_vlan.pcapng", "rt/odom", 10e6, 716),
        ("nxp_ros2_vlan.pcapng", "rt/cmd_vel", 10e6, 52),
        ("vehicle-pdus.pcap", "udp.40001", 100e6, 28),
    ];
    let Some(samples) = takt_reference::shared("samples") else { return };
    let folder = Folder::new();
    for (file, topic, period_ns, size) in cases {
        folder.write("capture", std::fs::read(samples.join(file)).unwrap());
        let flows: Vec<Value> =
            serde_json::from_value(folder.takt("flows capture --json", 0).json()).unwrap();
        let measured = &flows.iter().find(|flow| flow["topic"] == topic).unwrap()["measured"];
        let ratio = measured["period_ns"].as_f64().unwrap() / period_ns;
        assert!((0.9..1.1).contains(&ratio) && measured["size"] == size, "{topic}: {measured}");
    }
}
