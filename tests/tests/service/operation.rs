//! Settings, logs, metrics and the stop.

use std::io::{Read, Write};

use takt_tests::{Cnc, Process, Signal, repository};

use crate::*;

#[test]
fn a_flag_wins_over_the_environment_and_that_over_the_file() {
    let site = sqlite();
    std::fs::create_dir(site.file("etc")).unwrap();
    let text =
        "\u{feff}Listen = '127.0.0.2:0'\r\ndata = 'state'\r\nTIME_LIMIT = '500ms'\r\nmax-rate = 1e3\r\n";
    std::fs::write(
        site.file("etc/cnc.toml"),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    )
    .unwrap();
    for (variable, flags, host) in [
        ("", &[][..], "127.0.0.2"),
        ("127.0.0.3:0", &[], "127.0.0.3"),
        ("127.0.0.3:0", &["--listen", "127.0.0.4:0"], "127.0.0.4"),
    ] {
        let mut command = site.command("takt-cnc", flags).unwrap();
        command.env("TAKT_CNC_CONFIG", "etc/cnc.toml").env("TAKT_CNC_LISTEN", variable);
        assert_has(Cnc::start(command).unwrap().api.address(), &[host]);
    }
    assert!(site.file("etc/state/takt.sqlite").exists());
}

#[test]
fn a_check_names_the_fault_and_starts_nothing() {
    let site = sqlite();
    for (daemon, settings, fault) in [
        ("takt-cnc", "lisen = 'x'", &["bad.toml: lisen: no such setting", "listen"][..]),
        ("takt-cnc", "listen = 'nowhere'", &["bad.toml: listen", "invalid socket address"]),
        ("takt-cnc", "listen = ['127.0.0.1:1']", &["bad.toml: listen: expected one"]),
        ("takt-cnc", "insecure = 'maybe'", &["bad.toml: insecure: expected true or false"]),
        ("takt-cnc", "max-rate = 1\nmax_rate = 2", &["it is set twice"]),
        ("takt-cnc", "database = 'mysql://takt:hunter2@db/takt'", &["expected a URL such as postgres://"]),
        ("takt-cnc", "database = postgres://takt:hunter2@db/takt", &["bad.toml: line 1"]),
        ("takt-cnc", "agent = ['127.0.0.1:1', '127.0.0.1:2']", &["--agent-keys"]),
        ("takt-cuc", "rules = 'absent.toml'", &["absent.toml: No such file"]),
        ("takt-cuc", "cnc = 'http://cuc:hunter2@127.0.0.1'", &["takes no user or password"]),
        ("takt up", "engine = 'magic'", &["bad.toml: engine", "the engines are"]),
    ] {
        std::fs::write(site.file("bad.toml"), settings).unwrap();
        let words: Vec<_> = daemon.split(' ').chain(["--check", "--config", "bad.toml"]).collect();
        let errors = site.run(words[0], &words[1..], 2).unwrap().1;
        assert_has(&errors, fault);
        assert!(!errors.contains("hunter2"), "{errors}");
    }
    site.run("takt-agent", &["keygen", "key"], 0).unwrap();
    let agent = "takt-agent --authorized-keys=key.pub --host-key=key --node=A --port=1=lo";
    for (daemon, file) in
        [("takt up --data=new", "up"), ("takt-cnc --data=new", "cnc"), ("takt-cuc", "cuc"), (agent, "agent")]
    {
        let settings =
            format!("--config={}", repository().join(format!("deploy/config/{file}.toml")).display());
        let words: Vec<_> = daemon.split(' ').chain(["--check", &settings]).collect();
        assert_eq!(site.run(words[0], &words[1..], 0).unwrap().0, "The settings are sound.\n");
    }
    assert_eq!(std::fs::read_dir(&site.folder).unwrap().count(), 3);
}

#[test]
fn logs_in_json_and_metrics_keep_names_as_text() {
    let site = sqlite();
    std::fs::write(site.file("static.json"), json!({"streams": [named(HOSTILE)]}).to_string()).unwrap();
    let ring = example("zonal-ring.json").display().to_string();
    let flags = [
        "up",
        &ring,
        "--listen=127.0.0.1:0",
        "--discovery=127.0.0.1:0",
        "--log-format=json",
        "--static-flows=static.json",
    ];
    let mut takt = Process::daemon(site.command("takt", &flags).unwrap()).unwrap();
    let mut line = |text| serde_json::from_str::<Value>(&takt.wait_for(text).unwrap()).unwrap();
    assert_eq!(line(r#""message":"admitted""#)["stream"], HOSTILE);
    let api = Client::new(line("is ready")["listen"].as_str().unwrap()).unwrap();
    api.get::<Value>(&format!("streams/{}", escaped(HOSTILE))).unwrap();
    api.call("MADEUP", &format!("/{}", escaped(HOSTILE)), &[], "").unwrap();
    let metrics: String = api.get("/metrics").unwrap();
    assert_has(
        &metrics,
        &[
            r#"takt_http_requests_total{route="/v1/domains/{domain}/streams/{name}",method="GET",status="200"}"#,
        ],
    );
    // A name is only ever the quoted label of its own stream's series.
    let rest = metrics.replace(&format!("stream={HOSTILE:?}}}"), "");
    assert!(!rest.contains("DROP") && !rest.contains("MADEUP") && !rest.contains('%'), "{metrics}");
    takt.stop().unwrap();
    assert!(
        takt.lines()
            .iter()
            .all(|line| serde_json::from_str::<Value>(line).is_ok_and(|line| line["level"].is_string()))
    );
}

fn a_stop_lets_a_request_finish_and_ends_the_events(site: &Site) {
    let mut takt = site.up(Some(&ring()), &[]).unwrap();
    let (body, mut seen) = (named("last").to_string(), [0; 12]);
    let mut open = |head: String| {
        let mut socket = std::net::TcpStream::connect(takt.api.address()).unwrap();
        socket.write_all(format!("{head}\r\nhost: localhost\r\n\r\n").as_bytes()).unwrap();
        socket.read_exact(&mut seen).unwrap();
        socket
    };
    let events = open("GET /v1/domains/default/events HTTP/1.1\r\naccept: text/event-stream".to_owned());
    let mut slow = open(format!(
        "PUT /v1/domains/default/streams/last HTTP/1.1\r\nexpect: 100-continue\r\ncontent-length: {}",
        body.len()
    ));
    takt.process.signal(Signal::TERM).unwrap();
    assert!(std::io::read_to_string(events).unwrap().ends_with("\r\n0\r\n\r\n"));
    slow.write_all(body.as_bytes()).unwrap();
    assert_has(&std::io::read_to_string(slow).unwrap(), &["201 Created"]);
    takt.process.wait_for_success().unwrap();
    assert!(!takt.process.lines().concat().contains("without an answer"));
    assert!(site.up(None, &[]).unwrap().api.plan().unwrap().stream("last").is_some());
}

on_both_databases!(a_stop_lets_a_request_finish_and_ends_the_events);
