//! FRER and cut links.

use serde_json::json;
use takt_model::Nanos;
use takt_simulator::{Cut, Verdict};

use crate::bench::{Bench, link, push, window};

/// `T`, `B`, then two parallel links to `C`, and `L`. With its R-TAG a frame takes 1 µs. Member 0
/// is ready at `C:3` after 6,010 ns, and member 1 after 9,010 ns.
fn doubled() -> Bench {
    let mut bench = Bench::new();
    let network = &mut bench.scenario["network"];
    push(&mut network["nodes"], json!({"name": "C", "kind": "bridge"}));
    network["links"] =
        json!([link("T:1", "B:1"), link("B:2", "C:1"), link("B:3", "C:2"), link("C:3", "L:1")]);
    bench.scenario["streams"][0]["redundancy"] = json!(2);
    bench.scenario["streams"][0]["frame_bytes"] = json!(99);
    bench.plan["streams"][0]["hops"] = json!([
        {"port": "T:1", "members": [0, 1]},
        {"port": "B:2"},
        {"port": "B:3", "members": [1]},
        {"port": "C:3", "members": [0, 1]},
    ]);
    bench.plan["streams"][0]["listeners"][0] = json!({"name": "L", "latency_ns": 10_020, "jitter_ns": 3000});
    push(&mut bench.plan["ports"], window("B:3", 8000, 1000));
    push(&mut bench.plan["ports"], window("C:3", 6000, 5000));
    bench
}

/// The frames lost, the longest latency and the verdict.
fn with_cuts(mut bench: Bench, cuts: &[(&str, u64)]) -> (u64, Option<u64>, Verdict) {
    bench.options.cuts =
        cuts.iter().map(|&(port, from)| Cut::new(port.parse().unwrap(), Nanos(from))).collect();
    let at = bench.simulate().unwrap().listeners.remove(0);
    (at.lost, at.latency.map(|seen| seen.max_ns.0), at.verdict)
}

#[test]
fn only_the_first_copy_goes_on() {
    let mut bench = doubled();
    bench.options.trace = vec!["s".to_owned()];
    let trace = bench.simulate().unwrap().trace;
    let ports: Vec<_> = trace.iter().map(|sent| sent.port.as_str()).collect();
    assert_eq!(ports, ["T:1", "B:2", "C:3", "B:3"]);
    assert_eq!(with_cuts(bench, &[]), (0, Some(7020), Verdict::Held));
}

#[test]
fn the_second_member_stands_in_for_the_first() {
    assert_eq!(with_cuts(doubled(), &[("C:1", 0)]), (0, Some(10_020), Verdict::Held));
    assert_eq!(with_cuts(doubled(), &[("B:3", 0)]), (0, Some(7020), Verdict::Held));
    assert_eq!(with_cuts(doubled(), &[("B:2", 0), ("B:3", 0)]), (10, None, Verdict::CutOff));
    assert_eq!(doubled().check(), None);
}

#[test]
fn a_cut_takes_the_frame_that_is_on_the_link() {
    assert_eq!(with_cuts(Bench::new(), &[("L:1", 0)]), (10, None, Verdict::CutOff));
    assert_eq!(with_cuts(Bench::new(), &[("B:2", 306_009)]).0, 7);
    assert_eq!(with_cuts(Bench::new(), &[("B:2", 306_010)]).0, 6);
}

#[test]
fn the_check_finds_a_bound_that_only_a_cut_breaks() {
    let mut bench = doubled();
    bench.plan["streams"][0]["listeners"][0]["jitter_ns"] = json!(2999);
    let breach = bench.check().unwrap().to_string();
    assert!(breach.starts_with("s to L: jitter") && breach.contains("B:2 cut"), "{breach}");
}

#[test]
fn members_that_needlessly_share_a_link_have_no_excuse() {
    let mut bench = doubled();
    let both = |port| json!({"port": port, "members": [0, 1]});
    bench.plan["streams"][0]["hops"] = json!([both("T:1"), both("B:2"), both("C:3")]);
    assert_eq!(bench.check().unwrap().reception.verdict, Verdict::Lost);
}

#[test]
fn a_link_that_is_too_narrow_for_the_frames_is_no_other_way() {
    let mut bench = doubled();
    let both = |port| json!({"port": port, "members": [0, 1]});
    bench.plan["streams"][0]["hops"] = json!([both("T:1"), both("B:2"), both("C:3")]);
    bench.scenario["network"]["links"][2]["max_frame_bytes"] = json!(99);
    assert_eq!(bench.check().unwrap().reception.verdict, Verdict::Lost);
    bench.scenario["network"]["links"][2]["max_frame_bytes"] = json!(98);
    assert_eq!(bench.check(), None);
}

#[test]
fn a_route_with_a_loop_ends() {
    let mut bench = doubled();
    bench.plan["streams"][0]["hops"] = json!([{"port": "T:1"}, {"port": "B:2"}, {"port": "C:2"}]);
    push(&mut bench.plan["ports"], window("C:2", 0, 50_000));
    assert_eq!(with_cuts(bench, &[("T:1", 500_000)]), (10, None, Verdict::Lost));
}
