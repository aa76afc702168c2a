//! The routes of `takt up`, and what its store keeps.

use takt_model::{DeviceState, DeviceStatus, Plan};

use crate::*;

fn wait_until_configured(takt: &Up, switches: usize) {
    let is_done = |devices: Vec<DeviceStatus>| {
        devices.iter().filter(|device| device.state == DeviceState::Configured).count() == switches
    };
    eventually("the switches", || Ok(is_done(takt.api.get("devices")?).then_some(()))).unwrap();
}

fn a_stream_comes_changes_and_goes_and_moves_no_other(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let (api, path) = (&takt.api, "streams/door%20lock");
    let before = api.plan().unwrap();
    let (status, answer) = api.put(path, &request("ZCU1", "ZCU3")).unwrap();
    assert_eq!((status, &answer["name"], &answer["admitted"]), (201, &json!("door lock"), &json!(true)));
    assert_eq!(api.put(path, &request("ZCU1", "ZCU3")).unwrap().0, 200);
    assert_eq!(api.metric("takt_cnc_changes_total").unwrap(), 2);
    let (status, answer) = api.put(path, &request("ZCU1", "ZCU2")).unwrap();
    assert_eq!((status, &answer["listeners"][0]["name"]), (200, &json!("ZCU2")));
    assert_eq!(api.get::<Value>(path).unwrap(), with(request("ZCU1", "ZCU2"), "name", json!("door lock")));
    assert_eq!(api.plan().unwrap().streams[..8], before.streams);
    assert_eq!(takt_planner::verify(&api.scenario().unwrap(), &api.plan().unwrap()).unwrap(), []);

    wait_until_configured(&takt, 4);
    let status = &api.get::<Value>(&format!("{path}/status")).unwrap()["status"];
    assert_eq!((&status["state"], &status["talker_gated"]), (&json!("configured"), &json!(false)));
    let statuses = ["DELETE", "DELETE", "GET"].map(|method| api.send(method, path, Vec::new()).unwrap().0);
    assert_eq!(statuses, [204, 404, 404]);
    assert_eq!(api.plan().unwrap(), before);
}

fn a_stream_that_does_not_fit_gets_its_reason_and_changes_nothing(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let before = (takt.api.scenario().unwrap(), takt.api.plan().unwrap());
    let flood = with(request("Cam1", "CCU"), "period_ns", json!(20_000));
    for (name, stream, code) in [
        ("flood", with(flood, "max_latency_ns", json!(500_000)), 1),
        ("flow1", with(request("ZCU1", "CCU"), "max_latency_ns", json!(900)), 21),
    ] {
        let (status, answer) = takt.api.put(&format!("streams/{name}"), &stream).unwrap();
        assert_eq!((status, &answer["name"], &answer["admitted"]), (409, &json!(name), &json!(false)));
        assert_eq!(
            (&answer["reason"]["code"], &answer["reason"]["proven"]),
            (&json!(code), &json!(true)),
            "{answer}"
        );
        assert_eq!((takt.api.scenario().unwrap(), takt.api.plan().unwrap()), before);
    }
}

fn a_batch_is_one_commit_in_which_each_stream_is_judged_by_itself(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let patch = |batch: Value| takt.api.send("PATCH", "streams", batch.to_string().into()).unwrap();
    let named = |name: &str, talker| with(request(talker, "CCU"), "name", json!(name));
    let put =
        [named("fits", "ZCU1"), with(named("late", "ZCU1"), "max_latency_ns", json!(9)), named("lost", "X")];
    let (status, outcome) = patch(json!({"remove": ["flow1", "absent"], "put": put}));
    let admitted = [0, 1].map(|n| &outcome["streams"][n]["admitted"]);
    assert_eq!((status, admitted), (200, [&json!(true), &json!(false)]));
    assert!(outcome["invalid"]["lost"].as_str().unwrap().contains("unknown node"), "{outcome}");
    let after = takt.api.plan().unwrap();
    assert_eq!(["fits", "late", "flow1"].map(|name| after.stream(name).is_some()), [true, false, false]);
    assert_eq!(takt.api.metric("takt_cnc_changes_total").unwrap(), 2);

    assert_eq!(patch(json!({"remove": ["fits"], "put": [put[0], put[0]]})).0, 400);
    assert_eq!(patch(json!({"remove": vec!["fits"; 257]})).0, 400);
    assert_eq!(takt.api.plan().unwrap(), after);
}

fn a_lease_has_one_holder(site: &Site) {
    let takt = site.up(None, &[]).unwrap();
    let claim = |holder, term_ms| {
        takt.api.put("leases/pair", &json!({"holder": holder, "term_ms": term_ms})).unwrap()
    };
    for holder in ["a", "b"] {
        assert_eq!(claim(holder, 60_000).1["holder"], "a");
    }
    assert_eq!([claim("a", 60_001).0, claim("", 1).0], [400; 2]);
}

fn bad_requests_name_the_place_and_the_cause(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let (before, good) = (takt.api.plan().unwrap(), request("ZCU1", "CCU"));
    let mut network = json!(ring().network);
    network["links"][1]["a"] = json!("SW1:1");
    for (path, body, status, detail) in [
        ("streams/x", request("ZCU9", "CCU"), 400, "talker: unknown node \"ZCU9\""),
        ("streams/x", with(good.clone(), "period_ns", json!(0)), 400, "period_ns: must be from 1 ns"),
        ("streams/x", with(good.clone(), "priorty", json!(1)), 400, "unknown field `priorty`"),
        ("streams/x", with(good.clone(), "name", json!("y")), 400, "name: it differs"),
        ("streams/x", json!("text"), 400, "line 1"),
        ("network", network.clone(), 400, "links[1].a: port SW1:1 is already used by links[0]"),
        ("scenario", json!({"network": network}), 400, "network.links[1].a"),
        ("/v1/domains/a%20b/network", json!(ring().network), 400, "domain: a name has"),
        ("/v1/domains/other/streams/x", good.clone(), 404, "no network"),
        ("plan", good, 405, "no such route or method"),
    ] {
        let (got, problem) = takt.api.put(path, &body).unwrap();
        assert!(
            got == status && problem["detail"].as_str().unwrap().contains(detail),
            "{path}: {got} {problem}"
        );
    }
    assert_eq!(takt.api.plan().unwrap(), before);
    assert_eq!(takt.api.get::<Value>("/v1/domains").unwrap(), json!(["default"]));
}

fn a_network_can_be_put_later_and_changed_under_its_streams(site: &Site) {
    let takt = site.up(None, &[]).unwrap();
    let (api, mut network) = (&takt.api, ring().network);
    assert_eq!(api.send("GET", "plan", Vec::new()).unwrap().0, 404);
    assert_eq!(api.put("network", &network).unwrap().0, 200);
    for (name, listener) in [("near", "CCU"), ("far", "ZCU2")] {
        assert_eq!(api.put(&format!("streams/{name}"), &request("ZCU1", listener)).unwrap().0, 201);
    }
    let before = api.plan().unwrap();

    network.links.retain(|link| link.a.as_str() != "SW2:2");
    assert_eq!(api.put("network", &network).unwrap().0, 200);
    let after = api.plan().unwrap();
    assert_eq!(after.stream("near"), before.stream("near"));
    assert_eq!(after.stream("far").unwrap().schedule().unwrap().hops.len(), 5);
    wait_until_configured(&takt, 4);

    network.links.retain(|link| link.a.as_str() != "SW3:2");
    let (status, problem) = api.put("network", &network).unwrap();
    assert!(status == 409 && problem["detail"].as_str().unwrap().contains("far: no route"), "{problem}");
    assert_eq!(api.plan().unwrap(), after);
}

fn a_restart_resumes_every_acknowledged_change(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let mut refused = ring();
    refused.streams.reverse();
    refused.streams[0].max_latency_ns = Some(takt_model::Nanos(1));
    assert_eq!(takt.api.put("/v1/domains/lab/scenario", &refused).unwrap().0, 200);
    for name in ["a", "b", "c"] {
        let stock = with(request("ZCU2", "ZCU1"), "time_aware", json!(false));
        assert_eq!(takt.api.put(&format!("streams/{name}"), &stock).unwrap().0, 201);
    }
    for name in ["a", "flow2"] {
        assert_eq!(takt.api.send("DELETE", &format!("streams/{name}"), Vec::new()).unwrap().0, 204);
    }
    let state = |takt: &Up| {
        ["plan", "scenario", "/v1/domains/lab/plan", "/v1/domains/lab/scenario"]
            .map(|path| takt.api.get::<Value>(path).unwrap())
    };
    let before = state(&takt);
    drop(takt);

    let mut takt = site.up(None, &[]).unwrap();
    assert_eq!(state(&takt), before);
    wait_until_configured(&takt, 4);
    takt.process.stop().unwrap();

    let takt = site.up(Some(&ring()), &[]).unwrap();
    let (before, merged): (Plan, Plan) =
        (serde_json::from_value(before[0].clone()).unwrap(), takt.api.plan().unwrap());
    assert!(
        before.streams.iter().all(|entry| merged.streams.contains(entry)) && merged.stream("flow2").is_some()
    );
}

fn concurrent_requests_make_one_sound_plan(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    std::thread::scope(|scope| {
        for index in 0..16 {
            let api = &takt.api;
            scope.spawn(move || {
                assert_eq!(api.put(&format!("streams/s{index}"), &request("ZCU1", "CCU")).unwrap().0, 201)
            });
        }
    });
    let plan = takt.api.plan().unwrap();
    assert_eq!(plan.streams.len(), 24);
    assert_eq!(takt_planner::verify(&takt.api.scenario().unwrap(), &plan).unwrap(), []);
}

fn a_repack_makes_room_and_a_dry_run_says_what_it_would_move(site: &Site) {
    let mut empty = ring();
    empty.streams.clear();
    let takt = site.up(Some(&empty), &[]).unwrap();
    let api = &takt.api;
    assert_eq!(api.put("streams/first", &request("ZCU1", "CCU")).unwrap().0, 201);
    let before = api.plan().unwrap();
    let soonest = before.streams[0].schedule().unwrap().listeners[0].latency_ns;
    let urgent = with(with(request("ZCU1", "CCU"), "deadline_ns", json!(soonest)), "name", json!("urgent"));
    let (status, refusal) = api.put("streams/urgent", &urgent).unwrap();
    assert_eq!((status, &refusal["reason"]["conflicts"]), (409, &json!(["first"])), "{refusal}");

    let repack = |query: &str, stream: &Value| {
        api.send("POST", &format!("repack{query}"), json!({"streams": [stream]}).to_string().into()).unwrap()
    };
    assert_eq!(repack("?dryrun=true", &urgent).0, 400);
    assert_eq!(repack("", &with(urgent.clone(), "deadline_ns", json!(1))).0, 409);
    let (status, rehearsal) = repack("?dry_run=true", &urgent);
    assert_eq!(
        (status, &rehearsal["applied"], &rehearsal["moved"][0]["before"]),
        (200, &json!(false), &json!(before.streams[0]))
    );
    assert_eq!(api.plan().unwrap(), before);

    assert_eq!(repack("", &urgent), (200, with(rehearsal.clone(), "applied", json!(true))));
    let after = api.plan().unwrap();
    assert_eq!(json!(after.streams), json!([rehearsal["moved"][0]["after"], rehearsal["admitted"][0]]));
    assert_eq!(rehearsal["moved"][0]["after"]["dest_mac"], rehearsal["moved"][0]["before"]["dest_mac"]);
    assert_eq!(api.send("POST", "repack", Vec::new()).unwrap().1["moved"], json!([]));
}

on_both_databases!(
    a_stream_comes_changes_and_goes_and_moves_no_other,
    a_stream_that_does_not_fit_gets_its_reason_and_changes_nothing,
    a_batch_is_one_commit_in_which_each_stream_is_judged_by_itself,
    a_lease_has_one_holder,
    bad_requests_name_the_place_and_the_cause,
    a_network_can_be_put_later_and_changed_under_its_streams,
    a_restart_resumes_every_acknowledged_change,
    concurrent_requests_make_one_sound_plan,
    a_repack_makes_room_and_a_dry_run_says_what_it_would_move
);
