//! Plans that are broken on purpose, and plans that no scheduler of ours would write.

use serde_json::{Value, json};
use takt_model::{GateEntry, GateList, Nanos, Outcome, Plan, Scenario, Schedule};
use takt_planner::{Engine, verify};

use crate::support::{example, planned, scenario};

fn schedule(plan: &mut Plan, index: usize) -> &mut Schedule {
    let Outcome::Admitted(schedule) = &mut plan.streams[index].outcome else { panic!("refused") };
    schedule
}

fn list<'a>(plan: &'a mut Plan, port: &str) -> &'a mut GateList {
    plan.ports.iter_mut().find(|list| list.port.as_str() == port).unwrap()
}

fn resize_first(list: &mut GateList, by: i64) {
    list.entries[0].duration_ns.0 = list.entries[0].duration_ns.0.strict_add_signed(by);
    list.entries[1].duration_ns.0 = list.entries[1].duration_ns.0.strict_add_signed(-by);
}

fn faults(scenario: &Scenario, plan: &Plan) -> String {
    verify(scenario, plan).unwrap().iter().map(|fault| format!("{fault}\n")).collect()
}

#[test]
fn each_kind_of_break_is_found() {
    type Break = fn(&mut Scenario, &mut Plan);
    let breaks: [(&str, Break); 22] = [
        ("flow8: not in the plan", |_, plan| drop(plan.streams.pop())),
        ("offset lies outside", |_, plan| schedule(plan, 0).offset_ns = Nanos(500_000)),
        ("latency at CCU", |_, plan| schedule(plan, 0).offset_ns.0 += 1),
        ("latency at CCU", |_, plan| schedule(plan, 0).listeners[0].latency_ns.0 -= 1),
        ("jitter at CCU", |_, plan| schedule(plan, 0).listeners[0].jitter_ns.0 -= 1),
        ("less than was asked", |_, plan| schedule(plan, 0).listeners[0].latency_ns = Nanos(500_001)),
        ("priority 3 is not allowed", |_, plan| schedule(plan, 0).priority = 3),
        ("same VLAN and destination", |_, plan| schedule(plan, 1).dest_mac = schedule(plan, 0).dest_mac),
        ("does not reach CCU", |_, plan| drop(schedule(plan, 6).hops.remove(1))),
        ("there is another way", |_, plan| {
            let hops = &mut schedule(plan, 0).hops;
            hops.retain(|hop| hop.members.contains(&0));
            hops.iter_mut().for_each(|hop| hop.members = vec![0, 1]);
        }),
        ("leaves the pinned path", |scenario, _| {
            scenario.streams[6].path.as_mut().unwrap()[2] = "SW4".into()
        }),
        ("no valid gate list", |_, plan| plan.ports.retain(|list| list.port.as_str() != "ZCU1:1")),
        ("add up to", |_, plan| list(plan, "SW2:3").cycle_ns.0 += 200),
        ("never open long enough", |_, plan| resize_first(list(plan, "SW2:3"), -200)),
        ("200 ns grid", |_, plan| resize_first(list(plan, "SW2:3"), 1)),
        ("without scheduled streams may be open", |_, plan| list(plan, "SW2:3").entries[0].gates |= 1),
        ("same tick", |_, plan| list(plan, "SW2:3").base_ns = list(plan, "SW2:2").base_ns),
        ("not multiples", |_, plan| {
            list(plan, "SW2:3").cycle_ns.0 += 200;
            list(plan, "SW2:3").entries[1].duration_ns.0 += 200;
        }),
        ("flow1: ", |scenario, _| scenario.network.sync_error_ns.0 += 200),
        ("flow1: ", |scenario, _| scenario.network.nodes[1].processing_ns.0 += 400),
        ("above the deadline", |scenario, _| scenario.streams[0].deadline_ns = Some(Nanos(40_000))),
        ("flow1", |scenario, _| scenario.streams[0].time_aware = false),
    ];
    let ring = example("zonal-ring-frer");
    let sound = planned(&ring, Engine::Search);
    for (index, (cause, damage)) in breaks.into_iter().enumerate() {
        let (mut ring, mut plan) = (ring.clone(), sound.clone());
        damage(&mut ring, &mut plan);
        let found = faults(&ring, &plan);
        assert!(found.contains(cause), "break {index}: expected {cause:?}, found {found:?}");
    }
}

/// A and B each send one frame of 1 µs through a bridge to C. Queue 5 is open all the time.
fn open_gates(offset_of_b: u64, latency: u64) -> (Scenario, Plan) {
    let nodes = [("A", "station"), ("B", "station"), ("C", "station"), ("SW", "bridge")]
        .map(|(name, kind)| json!({"name": name, "kind": kind}));
    let links = ["A", "B", "C"]
        .map(|name| json!({"a": format!("{name}:1"), "b": format!("SW:{name}"), "mbps": 1000}));
    let streams = ["A", "B"].map(|name| json!({"name": name, "talker": name, "listeners": ["C"], "frame_bytes": 105, "period_ns": 100_000}));
    let entry = |(name, offset, vid): (&str, u64, u16)| -> Value {
        json!({
            "name": name, "admitted": true, "offset_ns": offset, "priority": 5, "vid": vid, "dest_mac": "03:00:00:00:00:01",
            "hops": [{"port": format!("{name}:1")}, {"port": "SW:C"}], "listeners": [{"name": "C", "latency_ns": latency, "jitter_ns": 1000}],
        })
    };
    let ports = ["A:1", "B:1", "SW:C"].map(|port| json!({"port": port, "base_ns": 0, "cycle_ns": 1000, "entries": [{"gates": 32, "duration_ns": 1000}]}));
    let entries = [("A", 0, 2), ("B", offset_of_b, 3)].map(entry);
    let plan = serde_json::from_value(json!({"streams": entries, "ports": ports})).unwrap();
    (scenario(json!({"network": {"nodes": nodes, "links": links}, "streams": streams})), plan)
}

#[test]
fn frames_that_share_an_open_queue_delay_one_another() {
    for (offset_of_b, latency, holds) in
        [(1000, 2000, true), (0, 2999, false), (0, 3000, true), (400, 2599, false), (400, 2600, true)]
    {
        let (scenario, plan) = open_gates(offset_of_b, latency);
        assert_eq!(faults(&scenario, &plan).is_empty(), holds, "offset {offset_of_b}, latency {latency}");
    }
}

#[test]
fn a_queue_that_is_open_for_too_little_time_has_no_bound() {
    let (scenario, mut plan) = open_gates(1000, 100_000);
    let entries =
        [(32, 1000), (1, 99_000)].map(|(gates, duration)| GateEntry { gates, duration_ns: Nanos(duration) });
    *list(&mut plan, "SW:C") =
        GateList::new("SW:C".parse().unwrap(), Nanos(1000), Nanos(100_000), entries.into());
    assert!(faults(&scenario, &plan).contains("no bound was found on the backlog of queue 5"));
}
