//! What is acknowledged stays: through kills, a full disk, a lost database, and a move to another.

use std::collections::BTreeMap;
use std::process::Command;
use std::time::Duration;

use takt_tests::{Cnc, Signal, program};

use crate::*;

const KILLS: u64 = 200;
const WRITERS: u64 = 3;

/// One client's streams in the domain that all share: each one's size, by its name.
struct Writer {
    prefix: String,
    random: fastrand::Rng,
    acknowledged: BTreeMap<String, u32>,
    /// If the change that got no answer has been stored.
    doubtful: BTreeMap<String, u32>,
    changes: u64,
}

impl Writer {
    /// Each change is a batch of two, so half of one would show.
    fn write_until_the_end(&mut self, api: &Client) {
        loop {
            let first = self.random.u8(..4);
            let [gone, new] = [first, (first + 1) % 4].map(|slot| format!("{}{slot}", self.prefix));
            let (bytes, is_there) = (self.random.u32(64..400), self.doubtful.remove(&gone).is_some());
            self.doubtful.insert(new.clone(), bytes);
            let batch = json!({"remove": Vec::from_iter(is_there.then_some(gone)), "put": [with(named(&new), "frame_bytes", json!(bytes))]});
            let Ok((status, answer)) = api.post("batch", &batch) else { return };
            assert_eq!(status, 200, "{answer}");
            self.changes += u64::from(answer["to"] != answer["from"]);
            self.acknowledged.clone_from(&self.doubtful);
        }
    }

    fn compare(&mut self, stored: &Scenario) {
        let own = stored.streams.iter().filter(|stream| stream.name.starts_with(&self.prefix));
        let found: BTreeMap<_, _> = own.map(|stream| (stream.name.clone(), stream.frame_bytes)).collect();
        assert!(
            found == self.acknowledged || found == self.doubtful,
            "{found:?} is not {:?}",
            self.acknowledged
        );
        (self.acknowledged, self.doubtful) = (found.clone(), found);
    }
}

fn kills_under_load_lose_no_acknowledged_change(site: &Site) {
    let writer = |number| Writer {
        prefix: format!("w{number}-"),
        random: fastrand::Rng::with_seed(number),
        acknowledged: BTreeMap::new(),
        doubtful: BTreeMap::new(),
        changes: 0,
    };
    let (mut writers, mut random) = (Vec::from_iter((0..WRITERS).map(writer)), fastrand::Rng::with_seed(7));
    let mut cnc = site.cnc(&[]).unwrap();
    cnc.api.put("network", &ring().network).unwrap();
    for _ in 0..KILLS {
        let revision =
            || cnc.api.get::<Value>("/v1/domains/default").map(|domain| domain["revision"].as_u64());
        let before = revision().unwrap();
        std::thread::scope(|scope| {
            for writer in &mut writers {
                scope.spawn(|| writer.write_until_the_end(&cnc.api));
            }
            let is_loaded = eventually("the load", || Ok((revision()? > before).then_some(())));
            std::thread::sleep(Duration::from_micros(random.u64(..10_000)));
            cnc.process.signal(Signal::KILL).and(is_loaded).unwrap();
        });
        drop(cnc);
        cnc = site.cnc(&[]).unwrap();
        let stored = eventually("the domain", || cnc.api.scenario().map(Some)).unwrap();
        writers.iter_mut().for_each(|writer| writer.compare(&stored));
    }
    let (changes, last) = (
        writers.iter().map(|writer| writer.changes).sum::<u64>(),
        cnc.api.get::<Value>("revisions?limit=1").unwrap(),
    );
    assert!(
        changes > KILLS / 2 && last[0]["revision"].as_u64() > Some(changes),
        "{changes} changes, and {last}"
    );
}

on_both_databases!(kills_under_load_lose_no_acknowledged_change);

#[test]
fn a_full_disk_gives_a_503_until_there_is_room() {
    if !is_in_own_namespaces() {
        return;
    }
    let (site, mut command) = (sqlite(), Command::new("unshare"));
    let script = r#"mkdir small && mount -t tmpfs -o size=8m small small && exec "$0" --listen 127.0.0.1:0 --data small"#;
    command
        .args(["--mount", "sh", "-ec", script])
        .arg(program("takt-cnc").unwrap().get_program())
        .current_dir(&site.folder);
    let cnc = Cnc::start(command).unwrap();
    cnc.api.put("scenario", &ring()).unwrap();
    let (small, before) = (format!("/proc/{}/cwd/small", cnc.process.id()), cnc.api.plan().unwrap());
    std::fs::write(format!("{small}/filler"), vec![1; 8 << 20]).unwrap_err();
    for _ in 0..2 {
        let (status, problem) = cnc.api.put("streams/a", &named("a")).unwrap();
        assert!(status == 503 && problem["detail"].as_str().unwrap().contains("disk is full"), "{problem}");
        assert_eq!(cnc.api.plan().unwrap(), before);
    }
    std::fs::remove_file(format!("{small}/filler")).unwrap();
    assert_eq!(cnc.api.put("streams/b", &named("b")).unwrap().0, 201);
    assert_eq!(column(&cnc.api.get("revisions").unwrap(), "/added/count"), json!([1, 8]));
}

#[test]
fn takt_starts_on_a_full_disk_and_serves_reads() {
    let site = sqlite();
    let mut takt = site.up(Some(&ring()), &[]).unwrap();
    let before = takt.api.plan().unwrap();
    takt.process.stop().unwrap();
    let script = r#"mkdir small && mount -t tmpfs -o size=8m small small && cp -a data/. small &&
        ! cat /dev/zero >small/filler && exec "$0" up --listen 127.0.0.1:0 --discovery 127.0.0.1:0 --data small"#;
    let mut command = Command::new("unshare");
    command
        .args(["--map-root-user", "--mount", "sh", "-ec", script])
        .arg(program("takt").unwrap().get_program());
    command.current_dir(&site.folder);
    assert_eq!(Cnc::start(command).unwrap().api.plan().unwrap(), before);
}

#[test]
fn a_lost_database_gives_a_503_until_it_is_back() {
    let server = Postgres::new().unwrap();
    let site = Site::new(Some(server.database().unwrap())).unwrap();
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let (api, status) = (&takt.api, |path| takt.api.send("GET", path, Vec::new()).map(|(status, _)| status));
    assert_eq!((api.put("streams/a", &named("a")).unwrap().0, status("/readyz").unwrap()), (201, 200));
    let before = api.plan().unwrap();
    server.crash().unwrap();
    assert_eq!(api.put("streams/b", &named("b")).unwrap().0, 503);
    until("it to say that it is not ready", || Ok(status("/readyz")? == 503));
    assert_eq!(["/healthz", "plan"].map(|path| status(path).unwrap()), [200, 503]);
    let (_, errors) = site.run("takt-cnc", &["--listen=127.0.0.1:0", &site.store()], 1).unwrap();
    assert_has(&errors, &["cannot reach the database"]);

    server.start().unwrap();
    assert_eq!(eventually("the domain", || api.plan().map(Some)).unwrap(), before);
    assert_eq!(api.put("streams/b", &named("b")).unwrap().0, 201);
    until("the switches", || Ok(api.get::<Value>("rollout")?["state"] == "configured"));
    assert!(!(takt.process.lines().concat() + &errors).contains("hunter2"));
}

#[test]
fn postgres_can_be_behind_a_pooler_in_session_mode() {
    let server = Postgres::new().unwrap();
    let site = Site::new(Some(server.pooled_database().unwrap())).unwrap();
    let first = site.cnc(&[]).unwrap();
    assert_eq!(first.api.put("network", &ring().network).unwrap().0, 200);
    assert_eq!(first.api.put("streams/a", &named("a")).unwrap().0, 201);
    let second = site.cnc(&[]).unwrap();
    let plan = second.api.plan().unwrap();
    // The pooler keeps the session of a client that has gone, and must not keep its lock.
    drop(first);
    assert_eq!(eventually("the takeover", || second.api.plan().map(Some)).unwrap(), plan);
    assert_eq!(second.api.put("streams/b", &named("b")).unwrap().0, 201);
    site.run("takt", &["backup", "pooled.backup", &site.store()], 0).unwrap();
}

#[test]
fn a_backup_carries_everything_from_sqlite_to_postgres_and_back() {
    let everything = |api: &Client| {
        let paths = [
            "/v1/domains",
            "scenario",
            "plan",
            "revisions",
            "/v1/domains/lab/plan",
            "/v1/domains/lab/diff?from=2",
        ];
        paths.map(|path| {
            (
                api.get::<Value>(path).unwrap(),
                api.call("GET", path, &[], "").unwrap().header("etag").to_owned(),
            )
        })
    };
    let mut site = sqlite();
    let mut takt = site.up(Some(&ring()), &[]).unwrap();
    takt.api.put("/v1/domains/lab/scenario", &ring()).unwrap();
    takt.api.post("batch", &json!({"put": [named(HOSTILE)]})).unwrap();
    for bytes in 100..350 {
        takt.api.put("/v1/domains/lab/streams/a", &with(named("a"), "frame_bytes", json!(bytes))).unwrap();
    }
    let before = everything(&takt.api);
    for next in [postgres(), sqlite()] {
        let file = next.file("backup").display().to_string();
        assert_has(&site.run("takt", &["backup", &file, &site.store()], 0).unwrap().0, &[": 2"]);
        assert_has(&site.run("takt", &["backup", &file, &site.store()], 2).unwrap().1, &["exists"]);
        site.run("takt", &["restore", &file, &site.store()], 2).unwrap();
        next.run("takt", &["restore", &file, &next.store()], 0).unwrap();
        assert_has(
            &next.run("takt", &["restore", &file, &next.store()], 2).unwrap().1,
            &["has domains already"],
        );
        takt = next.up(None, &[]).unwrap();
        assert_eq!(everything(&takt.api), before);
        site = next;
    }
    let whole = std::fs::read(site.file("backup")).unwrap();
    let flipped =
        |place: usize| Vec::from_iter(whole.iter().zip(0..).map(|(byte, at)| byte ^ u8::from(at == place)));
    let flips = [17, 30, 4_200, whole.len() / 2, whole.len() - 40, whole.len() - 1].map(flipped);
    let cuts = [0, whole.len() / 2, whole.len() - 4_144, whole.len() - 49, whole.len() - 1]
        .map(|end| whole[..end].to_vec());
    for damaged in flips.into_iter().chain(cuts) {
        std::fs::write(site.file("damaged"), damaged).unwrap();
        assert_has(&site.run("takt", &["restore", "damaged", "--data=new"], 2).unwrap().1, &["damaged: "]);
        assert!(!site.file("new").exists());
    }
    // An early release wrote no checksum, so its rows are checked.
    let mut early = whole[..whole.len() - 48].to_vec();
    std::fs::write(site.file("early"), &early).unwrap();
    assert_has(&site.run("takt", &["restore", "early", "--data=old"], 0).unwrap().1, &["no checksum"]);
    let field = b"\"start_ns\":";
    for place in Vec::from_iter((0..early.len()).filter(|&place| early[place..].starts_with(field))) {
        early[place + 1] ^= 1;
    }
    std::fs::write(site.file("early"), &early).unwrap();
    assert_has(
        &site.run("takt", &["restore", "early", "--data=new"], 2).unwrap().1,
        &["it is damaged: domain"],
    );
}

#[test]
fn a_folder_that_is_in_use_or_damaged_is_refused() {
    let site = sqlite();
    let takt = site.up(Some(&ring()), &[]).unwrap();
    let refusal = || site.run("takt-cnc", &["--listen=127.0.0.1:0", &site.store()], 2).unwrap().1;
    assert_has(&refusal(), &["another Takt process is using this folder"]);
    drop(takt);
    std::fs::remove_file(site.file("data/takt.sqlite-wal")).unwrap();
    std::fs::write(site.file("data/takt.sqlite"), [7; 4096]).unwrap();
    assert_has(&refusal(), &["takt.sqlite: cannot open the store"]);
    assert_eq!(std::fs::read(site.file("data/takt.sqlite")).unwrap(), [7; 4096]);
    std::fs::write(site.file("data/takt.sqlite"), []).unwrap();
    assert_has(&refusal(), &["it has been cut to 0 bytes"]);
    assert_has(&site.run("takt", &["backup", "backup", &site.store()], 2).unwrap().1, &["it has been cut"]);
}
