//! Takt's endpoints with the CUC: their streams, their releases, and the phase.

use std::time::Duration;

use serde_json::json;
use takt_dds::endpoint::{Error, History, Protection, Qos, Reader, Schedule, Status, Topic, Writer};
use takt_model::{Nanos, Scenario, Stream};
use takt_tests::{Up, program};
use takt_yang::network_time;

use crate::*;

const PATIENCE: Duration = Duration::from_secs(90);
const PERIOD: Duration = Duration::from_millis(40);

/// No streams, and a talker that may be as late as a busy machine makes it.
fn slow_ring() -> Scenario {
    let mut ring = Scenario::new(ring().network, Vec::new());
    let talker = ring.network.nodes.iter_mut().find(|node| node.name == "ZCU1").unwrap();
    talker.send_delay_ns = Nanos(8_000_000);
    ring
}

fn up(vehicle: &Vehicle, flags: &[&str]) -> Result<Up> {
    Up::start(vehicle.folder(), Some(&slow_ring()), &[&["--discovery", DISCOVERY], flags].concat())
}

/// A writer on ZCU1 and its reader on the CCU. Each sample is the time of its release.
fn pair(vehicle: &Vehicle, name: &str, asked: Qos) -> Result<(Writer<u64>, Reader<u64>)> {
    let (topic, qos) =
        (Topic::new(name, "Time", 12), Qos::default().reliable().history(History::KeepLast(99)));
    std::thread::scope(|scope| {
        let make = || {
            let writer = vehicle.join(ZCU1, DISCOVERY)?.writer(&topic, &qos.deadline(PERIOD).priority(5))?;
            Ok((writer, vehicle.join(CCU, DISCOVERY)?.reader(&topic, &asked)?))
        };
        scope.spawn(make).join().unwrap()
    })
}

fn reaching(writer: &Writer<u64>, is_awaited: impl Fn(&Status) -> bool) -> Result<Status> {
    writer.wait_for_status(PATIENCE, is_awaited).map_err(|status| anyhow::anyhow!("it stays {status:?}"))
}

fn protected(writer: &Writer<u64>, is_awaited: impl Fn(&Schedule) -> bool) -> Result<(String, Schedule)> {
    let is_protected = |status: &Status| status.protection == Protection::Protected && status.matched() == 1;
    let status = reaching(writer, |status| {
        is_protected(status) && status.flows[0].schedule.as_ref().is_some_and(&is_awaited)
    })?;
    status.flows[0].stream.clone().zip(status.flows[0].schedule.clone()).context("no stream")
}

fn assert_sends_at(writer: &Writer<u64>, reader: &Reader<u64>, offset_ns: u64) -> Result<()> {
    let mut received = 0;
    while received < 3 {
        // The write comes long before its release, and must wait for it.
        let release = writer.next_release(Duration::from_millis(20))?.time_ns;
        writer.wait_for_release(Duration::from_millis(20))?;
        assert_eq!(release % Nanos::from(PERIOD).0, offset_ns);
        match writer.write(&release) {
            Err(Error::MissedWindows(_)) => continue,
            other => other?,
        }
        let phase = (network_time().0 - offset_ns) % Nanos::from(PERIOD).0;
        // Only a machine that is busy makes the clock's reading late.
        received += u32::from(phase < 8_000_000);
        eventually("the sample", || Ok(reader.take().filter(|(sample, _)| *sample == release)))?;
    }
    Ok(())
}

fn wait_for_phase(api: &Client, phase: &str) -> Result<Value> {
    eventually(phase, || {
        let report: Value = api.get("/v1/phase")?;
        ensure!(report["phase"] == phase, "{report}");
        Ok(Some(report))
    })
}

#[test]
fn a_writer_gets_its_schedule_keeps_to_it_and_follows_a_replan() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = up(vehicle, &["--network-first", "--hold-limit", "90"])?;
        let earlier = Stream::new("earlier".into(), "ZCU1".into(), vec!["CCU".into()], 1_000, PERIOD.into());
        assert_eq!(takt.api.put("streams/earlier", &earlier)?.0, 201);
        let (writer, reader) =
            pair(vehicle, "Brake", Qos::default().reliable().jitter(Duration::from_millis(30)))?;
        assert!(reaching(&writer, |status| status.matched() == 1)?.flows[0].schedule.is_some());
        let (name, first) = protected(&writer, |_| true)?;
        let (plan, request) = (takt.api.plan()?, takt.api.get::<Stream>(&format!("streams/{name}"))?);
        let planned = plan.stream(&name).and_then(|entry| entry.schedule()).context("no schedule")?;
        assert_eq!(
            (first.offset_ns, first.vid, first.priority, first.dest_mac, first.destination),
            (planned.offset_ns.0, planned.vid, 5, planned.dest_mac.0, reader.address())
        );
        assert!(request.time_aware && first.time_aware && first.redundant && first.offset_ns > 0);
        assert_eq!(request.max_jitter_ns, Some(Nanos(30_000_000)));
        assert_eq!(wait_for_phase(&takt.api, "run_time")?["endpoints"], 2);
        assert_eq!(reader.status().protection, Protection::Protected);
        assert_sends_at(&writer, &reader, first.offset_ns)?;

        assert_eq!(takt.api.send("DELETE", "streams/earlier", Vec::new())?.0, 204);
        let asked = network_time().0;
        assert_eq!(takt.api.post("repack", &json!({}))?.0, 200);
        let event = takt.api.call("GET", "schedules", &[], "")?.text;
        let (_, second) = protected(&writer, |schedule| schedule.offset_ns != first.offset_ns)?;
        assert!(
            second.from_ns > asked && event.contains(&format!("\"admit_ns\":{}", second.from_ns)),
            "{event}"
        );
        assert_sends_at(&writer, &reader, second.offset_ns)?;

        writer.wait_for_release(Duration::ZERO)?;
        let missed = writer.counters().missed_windows;
        std::thread::sleep(PERIOD);
        let _ = writer.write(&0);
        assert!(writer.counters().missed_windows > missed);
        eventually("the count to reach the CUC", || {
            let flows: Value = takt.api.get("/v1/flows")?;
            Ok((flows[0]["confirmations"][0]["missed_windows"].as_u64() > Some(missed)).then_some(()))
        })?;
        drop(reader);
        takt.api.wait_until_gone(&name)
    })
}

#[test]
fn a_refusal_has_its_reason_and_keeps_the_vehicle_from_run_time() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let rules = vehicle.folder().join("small.toml");
        std::fs::write(&rules, "[[rules]]\ntopic = 'Large'\ntsn.size = 8\n")?;
        let takt = up(vehicle, &["--rules", rules.to_str().unwrap()])?;
        let (writer, reader) =
            pair(vehicle, "Brake", Qos::default().reliable().latency_budget(Duration::from_micros(1)))?;
        let status =
            reaching(&writer, |status| status.protection == Protection::Refused && status.matched() == 1)?;
        assert!(status.reason.starts_with("the CNC refuses the stream: "), "{status:?}");
        writer.write(&7)?;
        assert_eq!(reader.take_within(PATIENCE).map(|(sample, _)| sample), Some(7));
        let phase = program("takt")?.args(["phase", &takt.api.url()]).output()?;
        assert!(!phase.status.success() && String::from_utf8(phase.stdout)?.contains(&status.reason));
        drop(reader);
        wait_for_phase(&takt.api, "run_time")?;

        // A rule gives this stream less than its writer sends.
        let topic = Topic::<u64>::new("Large", "Time", 5_000);
        let small = vehicle
            .host(CCU)
            .within(|| Ok(vehicle.join(CCU, DISCOVERY)?.reader(&topic, &Qos::default())?))?;
        let large = vehicle.host(ZCU1).within(|| {
            Ok(vehicle.join(ZCU1, DISCOVERY)?.writer(&topic, &Qos::default().deadline(PERIOD))?)
        })?;
        reaching(&large, |status| {
            status.protection == Protection::Refused && status.reason.contains("needs 4 frames")
        })?;
        eventually("the CUC to name the writer", || {
            let report: Value = takt.api.get("/v1/phase")?;
            Ok((report["phase"] == "configuring" && report["waiting"].to_string().contains("needs 4 frames"))
                .then_some(()))
        })?;
        drop(small);
        Ok(())
    })
}

#[test]
fn a_pair_outlasts_a_restart_and_later_ones_find_it() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let takt = up(vehicle, &[])?;
        let (writer, reader) = pair(vehicle, "Brake", Qos::default().reliable())?;
        let (name, schedule) = protected(&writer, |_| true)?;
        drop(takt);
        assert_sends_at(&writer, &reader, schedule.offset_ns)?;
        let takt = Up::start(vehicle.folder(), None, &["--discovery", DISCOVERY])?;
        assert_eq!(takt.api.protected_flow("Brake")?.stream, Some(name));
        assert_eq!(wait_for_phase(&takt.api, "run_time")?["endpoints"], 2);
        let topic = Topic::<u64>::new("Brake", "Time", 12);
        let later = vehicle
            .host(ZCU2)
            .within(|| Ok(vehicle.join(ZCU2, DISCOVERY)?.reader(&topic, &Qos::default().reliable())?))?;
        reaching(&writer, |status| status.matched() == 2 && status.protection == Protection::Protected)?;
        let _ = writer.write(&9);
        assert_eq!(later.take_within(PATIENCE).map(|(sample, _)| sample), Some(9));
        Ok(())
    })
}

#[test]
fn pub_and_sub_try_a_network_and_meet_ros_2() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let _takt = up(vehicle, &[])?;
        let takt = |station, arguments: &str| {
            let mut command = program("takt")?;
            command.args(arguments.split(' ')).env("ROS_DISCOVERY_SERVER", DISCOVERY);
            Process::start(vehicle.host(station).inside(&command))
        };
        let mut subscriber = takt(CCU, "sub /Brake --ros --reliable")?;
        let mut node = vehicle.start(ZCU2, Ros2, "reader --topic Brake")?;
        let mut publisher = takt(ZCU1, "pub Brake force-{n} --ros --reliable --period 40ms --readers 1")?;
        publisher.wait_for("protected: rt_Brake-192.0.2.11-192.0.2.10-")?;
        subscriber.wait_for("force-5")?;
        node.wait_for_samples()?;
        publisher.stop()?;
        subscriber.stop()?;
        let texts = subscriber.lines().into_iter().filter(|line| line.starts_with("force-"));
        assert!(texts.zip(1..).all(|(text, number)| text == format!("force-{number}")));
        for (arguments, code, words) in [
            ("pub T --priority 9", 2, "priority: must be from 1 to 7, not 9"),
            ("pub T long-text --size 12", 2, "--size: the sample has 18 bytes"),
            ("sub T --count 1 --timeout 0.1", 1, "0 received"),
        ] {
            let output =
                program("takt")?.args(arguments.split(' ')).args(["--discovery", DISCOVERY]).output()?;
            let errors = String::from_utf8(output.stderr)?;
            assert!(output.status.code() == Some(code) && errors.contains(words), "{arguments}: {errors}");
        }
        Ok(())
    })
}
