//! Requests and files that would stall the service or mislead its user.

use std::io::Write;
use std::net::TcpStream;

use crate::*;

#[test]
fn unfinished_bodies_without_a_token_hold_no_memory() {
    let site = sqlite();
    let token = site.token("ada", "administer").unwrap();
    let cnc = site.cnc(&["--tokens=tokens"]).unwrap();
    let body = vec![b' '; (32 << 20) - 1];
    let _held = [0; 8].map(|_| {
        let mut socket = TcpStream::connect(cnc.api.address()).unwrap();
        socket
            .write_all(b"GET /healthz HTTP/1.1\r\nhost: localhost\r\ncontent-length: 33554432\r\n\r\n")
            .unwrap();
        // The server answers at once, and may close the connection.
        let _ = socket.write_all(&body);
        socket
    });
    assert_eq!(cnc.api.with_token(&token).put("scenario", &ring()).unwrap().0, 200);
}

#[test]
fn planning_ends_with_its_client_and_stores_nothing() {
    let Some(bursts) = takt_reference::shared("cases/bursts.patch.json") else { return };
    let car: Scenario = read_file(&bursts.with_file_name("../scenarios/car.json")).unwrap();
    let site = sqlite();
    let cnc = site.cnc(&["--time-limit=3600"]).unwrap();
    cnc.api.put("scenario", &car).unwrap();
    let (before, body) = (cnc.api.plan().unwrap(), std::fs::read(bursts).unwrap());
    let mut socket = TcpStream::connect(cnc.api.address()).unwrap();
    let head = format!(
        "PATCH /v1/domains/default/streams HTTP/1.1\r\nhost: localhost\r\ncontent-length: {}\r\n\r\n",
        body.len()
    );
    socket.write_all(&[head.as_bytes(), &body].concat()).unwrap();
    assert_eq!(cnc.api.put("/v1/domains/lab/scenario", &ring()).unwrap().0, 200);
    drop(socket);
    // It waits behind the first change, which would take minutes.
    assert_eq!(cnc.api.put("network", &car.network).unwrap().0, 200);
    assert_eq!(cnc.api.plan().unwrap(), before);
}

#[test]
fn misleading_names_are_refused_and_no_input_steers_the_terminal() {
    let site = sqlite();
    let cnc = site.cnc(&[]).unwrap();
    cnc.api.put("scenario", &ring()).unwrap();
    for name in [" a", "a ", ".", "..", "a\u{202e}b"] {
        let (status, problem) = cnc.api.post("batch", &json!({"put": [named(name)]})).unwrap();
        assert_eq!((status, &problem["place"]), (400, &json!("put[0].name")), "{name:?}");
        let mut scenario = ring();
        scenario.streams[1].name = name.to_owned();
        assert_eq!(cnc.api.put("scenario", &scenario).unwrap().1["place"], "streams[1].name");
    }
    std::fs::write(site.file("escape.json"), r#"{"\u001b[31m\u009b\u202eX":1}"#).unwrap();
    let url = format!("--url={}", cnc.api.url());
    for words in [
        &["plan", "escape.json"][..],
        &[&url, "put", "scenario", "escape.json"],
        &["up", "--config=escape.json"],
    ] {
        let (_, errors) = site.run("takt", words, 2).unwrap();
        assert!(
            errors.is_ascii() && !errors.contains('\u{1b}') && errors.contains(r"\u001b[31m"),
            "{errors:?}"
        );
    }
}

#[test]
fn the_servers_flags_may_come_first_and_a_burst_can_be_added() {
    let site = sqlite();
    let cnc = site.cnc(&[]).unwrap();
    cnc.api.put("/v1/domains/lab/scenario", &ring()).unwrap();
    let line = format!(
        "--url {} -d lab --json streams add a --talker ZCU1 --listener CCU --frame-bytes 100 --frames 3 --period 10ms",
        cnc.api.url()
    );
    site.run("takt", &Vec::from_iter(line.split(' ')), 0).unwrap();
    assert_eq!(cnc.api.get::<Value>("/v1/domains/lab/streams/a").unwrap()["frames"], 3);
}

#[test]
fn the_datastore_has_a_tag_and_a_missing_instance_is_an_invalid_value() {
    let site = sqlite();
    let cnc = site.cnc(&[]).unwrap();
    cnc.api.put("scenario", &ring()).unwrap();
    let tag = || cnc.api.call("GET", "/restconf/data", &[], "").unwrap().header("etag").to_owned();
    let (domain, old) = ("/restconf/data/ieee802-dot1q-cnc-config:cnc-config/domain=", tag());
    cnc.api.put("streams/a", &named("a")).unwrap();
    let edit = json!({"ieee802-dot1q-cnc-config:domain": [{"domain-id": "default", "cnc-enabled": true}]})
        .to_string();
    let patch = |tag: &str| {
        cnc.api.call("PATCH", &format!("{domain}default"), &[("if-match", tag)], edit.clone()).unwrap().status
    };
    assert_eq!([patch(&old), patch(&tag())], [412, 204]);
    for missing in ["none", "default/cuc=none"] {
        let reply = cnc.api.call("GET", &format!("{domain}{missing}"), &[], "").unwrap();
        assert!(reply.status == 404 && reply.json().to_string().contains("invalid-value"), "{reply:?}");
    }
}

#[test]
fn a_refusal_says_when_moving_a_few_streams_would_help() {
    let Some(path) = takt_reference::shared("cases/decay.json") else { return };
    let site = sqlite();
    let mut scenario: Scenario = takt_model::read_file(&path).unwrap();
    let new = scenario.streams.iter_mut().find(|stream| stream.name == "c1243").unwrap();
    new.max_latency_ns = Some(takt_model::Nanos(500_000));
    std::fs::write(site.file("urgent.json"), serde_json::to_vec(&scenario).unwrap()).unwrap();
    let plan = path.with_file_name("decay.plan.json").display().to_string();
    let keep = ["plan", "urgent.json", "--keep", &plan, "--engine=search", "--make-room"];
    assert_has(&site.run("takt", &keep[..5], 1).unwrap().1, &["--make-room would admit c1243 by moving"]);
    assert_has(&site.run("takt", &keep, 0).unwrap().0, &["60 of 60"]);
}

#[test]
fn a_repack_can_move_only_what_is_in_the_way() {
    let site = sqlite();
    let cnc = site.cnc(&["--engine=search"]).unwrap();
    cnc.api.put("network", &ring().network).unwrap();
    cnc.api.put("streams/far", &request("ZCU2", "ZCU3")).unwrap();
    let first = cnc.api.put("streams/first", &named("first")).unwrap().1;
    let mut pinned = with(named("pinned"), "max_latency_ns", first["listeners"][0]["latency_ns"].clone());
    pinned["earliest_offset_ns"] = first["offset_ns"].clone();
    pinned["latest_offset_ns"] = first["offset_ns"].clone();
    let batch = json!({"put": [pinned]});
    for (status, answer) in
        [cnc.api.put("streams/pinned", &pinned), cnc.api.post("batch", &batch)].map(Result::unwrap)
    {
        assert_eq!(status, 409);
        assert_has(&answer.to_string(), &["make_room would admit it by moving first"]);
    }
    // A PATCH searches so briefly that a busy machine may need another try.
    until("the hint in a PATCH", || {
        let (_, answer) = cnc.api.send("PATCH", "streams", batch.to_string().into())?;
        Ok(answer.to_string().contains("make_room would admit it by moving first"))
    });
    let (status, repack) = cnc.api.post("repack", &json!({"streams": [pinned], "make_room": true})).unwrap();
    assert_eq!((status, column(&repack["moved"], "/name")), (200, json!(["first"])), "{repack}");
}
