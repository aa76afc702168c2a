//! Batches, dry runs, entity tags, paging, revisions and events.

use std::io::{BufRead, BufReader, Write};

use crate::*;

fn state(api: &Client) -> [Value; 2] {
    ["scenario", "plan"].map(|path| api.get(path).unwrap())
}

fn a_batch_applies_whole_or_not_at_all(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let (api, before) = (&takt.api, state(&takt.api));
    for (last, status, detail) in [
        (with(named("late"), "max_latency_ns", json!(9)), 409, "late does not fit"),
        (with(named("lost"), "talker", json!("X")), 400, "put[1].talker: unknown node"),
    ] {
        let (got, problem) =
            api.post("batch", &json!({"remove": ["flow1"], "put": [named("fits"), last]})).unwrap();
        assert!(got == status && problem["detail"].as_str().unwrap().contains(detail), "{problem}");
    }
    assert_eq!(api.post("batch", &json!({"remove": ["flow1", "absent"]})).unwrap().0, 404);
    assert_eq!(state(api), before);

    let batch = json!({"remove": ["flow1"], "put": [named("a"), named("b")]});
    let rehearsal = api.post("batch?dry_run=true", &batch).unwrap();
    assert_eq!(
        (state(api), column(&rehearsal.1["streams"], "/name")),
        (before.clone(), json!(["a", "b", "flow1"]))
    );
    assert_eq!(api.post("batch", &batch).unwrap(), rehearsal);
    let (plan, was) = (api.plan().unwrap(), before[1]["streams"].as_array().unwrap());
    assert_eq!(json!(plan.streams[..7]), json!(was[1..]));
    assert_eq!(takt_planner::verify(&api.scenario().unwrap(), &plan).unwrap(), []);
}

fn a_dry_run_changes_nothing_on_any_route(site: &Site) {
    let cnc = site.cnc(&[]).unwrap();
    let (api, mut other) = (&cnc.api, ring());
    api.put("scenario", &ring()).unwrap();
    api.put("streams/a", &named("a")).unwrap();
    other.network.sync_error_ns.0 = 100;
    let before = state(api);
    for (method, path, body, status) in [
        ("PUT", "streams/b", named("b"), 200),
        ("DELETE", "streams/a", json!({}), 204),
        ("PATCH", "streams", json!({"put": [named("b")]}), 200),
        ("PUT", "network", json!(other.network), 200),
        ("PUT", "scenario", json!(other), 200),
        ("POST", "revisions/1/rollback", json!({}), 200),
        ("DELETE", "/v1/domains/default", json!({}), 204),
        ("PUT", "/v1/domains/new/scenario", json!(other), 200),
    ] {
        let send = |query| api.send(method, &format!("{path}?{query}"), body.to_string().into()).unwrap().0;
        assert_eq!((send("dry_run=true"), send("dryrun=true")), (status, 400), "{method} {path}");
        assert_eq!(state(api), before, "{method} {path}");
    }
    assert_eq!(
        (api.get::<Value>("/v1/domains").unwrap(), api.metric("takt_cnc_domains").unwrap()),
        (json!(["default"]), 1)
    );
}

fn a_tag_guards_against_the_changes_of_others(site: &Site) {
    let cnc = site.cnc(&[]).unwrap();
    let api = &cnc.api;
    api.put("scenario", &ring()).unwrap();
    let tag = |path| api.call("GET", path, &[], "").unwrap().header("etag").to_owned();
    let status = |method, path, header: (&str, &str), body: &Value| {
        api.call(method, path, &[header], body.to_string()).unwrap().status
    };
    let [of_domain, of_network, of_stream] = ["scenario", "network", "streams/flow1"].map(tag);
    assert_eq!(status("GET", "plan", ("if-none-match", &of_domain), &json!({})), 304);
    assert_eq!([0; 2].map(|_| status("PUT", "streams/a", ("if-none-match", "*"), &named("a"))), [201, 412]);
    assert_eq!(status("GET", "plan", ("if-none-match", &of_domain), &json!({})), 200);
    assert_eq!(status("POST", "batch", ("if-match", &of_domain), &json!({"remove": ["a"]})), 412);
    assert_eq!(status("PUT", "network", ("if-match", &of_network), &json!(ring().network)), 200);
    assert_eq!(
        [0; 2].map(|_| status("PUT", "streams/flow1", ("if-match", &of_stream), &named("flow1"))),
        [200, 412]
    );

    assert_eq!(api.send("DELETE", "/v1/domains/default", Vec::new()).unwrap().0, 204);
    assert_eq!(api.send("GET", "revisions", Vec::new()).unwrap().0, 404);
    api.put("scenario", &ring()).unwrap();
    assert_eq!(status("PUT", "scenario", ("if-match", &of_domain), &json!(ring())), 412);
    assert_eq!(column(&api.get("revisions").unwrap(), "/revision"), json!([1]));
}

fn lists_come_in_pages(site: &Site) {
    let cnc = site.cnc(&[]).unwrap();
    for domain in ["b", "default", "a"] {
        cnc.api.put(&format!("/v1/domains/{domain}/network"), &ring().network).unwrap();
    }
    for name in ["y", HOSTILE, "x", "0"] {
        assert_eq!(cnc.api.put(&format!("streams/{}", escaped(name)), &named(name)).unwrap().0, 201);
    }
    for (path, pointer, expected) in [
        ("/v1/domains", "", json!([["a", "b"], ["default"]])),
        ("streams", "/request/name", json!([["0", HOSTILE], ["x", "y"]])),
        ("revisions", "/revision", json!([[5, 4], [3, 2], [1]])),
    ] {
        let page = |query: &str| cnc.api.call("GET", &format!("{path}{query}"), &[], "").unwrap();
        let next = |reply: &takt_tests::Reply| {
            Some(page(reply.header("link").strip_prefix('<')?.split_once('>')?.0))
        };
        let pages =
            std::iter::successors(Some(page("?limit=2")), next).map(|reply| column(&reply.json(), pointer));
        assert_eq!((pages.collect::<Value>(), page("?limit=0").status), (expected, 400));
    }
}

fn revisions_are_compared_and_rolled_back_after_a_restart(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let mut states = vec![state(&takt.api)];
    let mut slower = ring().network;
    slower.links[0].propagation_ns.0 += 5_000;
    for (method, path, body) in [
        ("PUT", format!("streams/{}", escaped(HOSTILE)), with(named(HOSTILE), "time_aware", json!(false))),
        ("DELETE", "streams/flow2".to_owned(), json!({})),
        ("PUT", "network".to_owned(), json!(slower)),
    ] {
        assert!(takt.api.send(method, &path, body.to_string().into()).unwrap().0 < 300);
        states.push(state(&takt.api));
    }
    drop(takt);

    let takt = site.up(None, &[]).unwrap();
    let (api, history) = (&takt.api, takt.api.get::<Value>("revisions").unwrap());
    assert_eq!(column(&history, "/author"), json!(["anonymous", "anonymous", "anonymous", "takt"]));
    assert_eq!(
        (&history[1]["action"], &history[2]["added"]["names"]),
        (&json!("DELETE streams/flow2"), &json!([HOSTILE]))
    );
    let difference: Value = api.get("diff?from=1&to=3").unwrap();
    assert_eq!(column(&difference["streams"], "/after/request/name"), json!([HOSTILE, null]));
    assert_eq!(api.get::<Value>("diff?from=3").unwrap()["network"]["after"], json!(slower));
    for revision in [2, 4, 1, 3] {
        assert_eq!(
            api.get::<Value>(&format!("revisions/{revision}/scenario")).unwrap(),
            states[revision - 1][0]
        );
        assert_eq!(api.post(&format!("revisions/{revision}/rollback"), &json!({})).unwrap().0, 200);
        assert_eq!(state(api), states[revision - 1], "revision {revision}");
    }
    until("the switches", || Ok(api.get::<Value>("rollout")?["in_force"] == 8));
    assert_eq!(
        ["diff?from=0", "diff?from=9"].map(|path| api.send("GET", path, Vec::new()).unwrap().0),
        [404; 2]
    );
}

fn events_come_live_and_none_is_missed(site: &Site) {
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let mut socket = std::net::TcpStream::connect(takt.api.address()).unwrap();
    socket.set_read_timeout(Some(std::time::Duration::from_secs(90))).unwrap();
    socket
        .write_all(b"GET /v1/domains/default/events HTTP/1.0\r\naccept: text/event-stream\r\n\r\n")
        .unwrap();
    let mut data = BufReader::new(socket)
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line.unwrap().strip_prefix("data: ")?).ok());
    assert_eq!(data.next().unwrap()["revision"], 1);
    takt.api.put("streams/a", &named("a")).unwrap();
    assert_eq!(data.find(|event| event["author"].is_string()).unwrap()["added"]["names"], json!(["a"]));
    assert_eq!(data.find(|event| event["in_force"] == 2).unwrap()["state"], "configured");

    takt.api.put("streams/b", &named("b")).unwrap();
    let missed = takt.api.call("GET", "events", &[("last-event-id", "1")], "").unwrap().text;
    let heads: Vec<_> =
        missed.lines().filter(|line| line.starts_with("event") || line.starts_with("id")).collect();
    assert_eq!(heads, ["event: revision", "id: 2", "event: revision", "id: 3", "event: rollout", "id: 3"]);
}

on_both_databases!(
    a_batch_applies_whole_or_not_at_all,
    a_dry_run_changes_nothing_on_any_route,
    a_tag_guards_against_the_changes_of_others,
    lists_come_in_pages,
    revisions_are_compared_and_rolled_back_after_a_restart,
    events_come_live_and_none_is_missed,
);

#[test]
fn only_the_last_thousand_revisions_are_kept() {
    let site = sqlite();
    let cnc = site.cnc(&[]).unwrap();
    cnc.api.put("network", &ring().network).unwrap();
    for bytes in 100..1_103 {
        assert!(cnc.api.put("streams/a", &with(named("a"), "frame_bytes", json!(bytes))).unwrap().0 < 300);
    }
    let history: Vec<Value> = cnc.api.get("revisions?limit=2000").unwrap();
    assert_eq!((history.len(), &history[999]["revision"]), (1_000, &json!(5)));
    assert_eq!(cnc.api.get::<Value>("revisions/4/scenario").unwrap()["streams"][0]["frame_bytes"], 102);
    assert_eq!(cnc.api.send("GET", "revisions/3/scenario", Vec::new()).unwrap().0, 404);
}

#[test]
fn long_planning_holds_up_neither_reads_nor_other_domains() {
    let site = sqlite();
    let cnc = site.cnc(&["--engine=z3", "--time-limit=3600"]).unwrap();
    let mut crowd = ring();
    let stream = |number: usize| serde_json::from_value(named(&format!("s{number}"))).unwrap();
    crowd.streams = (0..5_000).map(stream).collect();
    for domain in ["default", "other"] {
        cnc.api.put(&format!("/v1/domains/{domain}/network"), &crowd.network).unwrap();
    }
    let api = cnc.api.clone();
    let long = std::thread::spawn(move || api.put("scenario", &crowd));
    let is_planning = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", cnc.process.id()))?.flatten();
        let ticks = |stat: String| stat.rsplit(") ").next()?.split(' ').nth(11)?.parse::<u64>().ok();
        Ok(threads
            .filter_map(|thread| ticks(std::fs::read_to_string(thread.path().join("stat")).ok()?))
            .any(|ticks| ticks > 100))
    };
    until("the planner to be at work", is_planning);
    assert_eq!(cnc.api.put("/v1/domains/other/streams/a", &named("a")).unwrap().0, 201);
    assert_eq!(cnc.api.scenario().unwrap().streams.len(), 0);
    assert!(!long.is_finished());
}
