//! `takt pub --w2rp` and its readers, on links that lose datagrams.

use std::net::IpAddr;

use takt_model::{Scenario, read_file};
use takt_tests::{Up, example, program};

use crate::*;

fn takt(vehicle: &Vehicle, station: IpAddr, arguments: &str) -> Result<Process> {
    let mut command = program("takt")?;
    command.args(arguments.split_whitespace()).env("ROS_DISCOVERY_SERVER", DISCOVERY);
    Process::start(vehicle.host(station).inside(&command))
}

/// Waits for so many samples. Each that has come must be what `takt pub` wrote.
fn assert_intact(subscriber: &mut Process, samples: usize, bytes: usize) -> Result<()> {
    subscriber.wait_for_count("\"sequence\"", samples)?;
    for line in subscriber.lines().iter().filter(|line| line.starts_with('{')) {
        let sample: Value = serde_json::from_str(line)?;
        let expected: String =
            sample["sequence"].to_string().chars().chain(('a'..='z').cycle()).take(bytes - 9).collect();
        ensure!(sample["text"] == expected, "sample {} is damaged", sample["sequence"]);
    }
    Ok(())
}

#[test]
fn large_samples_cross_a_lossy_link_intact() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let (_takt, mut kinds) = (vehicle.up("")?, Vec::new());
        vehicle.lose(ZCU1, CCU, 30)?;
        for (bytes, samples, pace) in
            [(20_000, 10, "--period 200ms"), (1_000_000, 2, "--period 3s --fragment 1300 --shaping 400us")]
        {
            // One capture for each, since tshark mixes the fragments of two writers on one host.
            let wire = Wire::record(vehicle, "backbone")?;
            let mut subscriber = takt(vehicle, CCU, &format!("sub View{bytes} --reliable --json"))?;
            let mut publisher =
                takt(vehicle, ZCU1, &format!("pub View{bytes} --w2rp --size {bytes} --readers 1 {pace}"))?;
            assert_intact(&mut subscriber, samples, bytes)?;
            publisher.stop()?;
            assert!(!publisher.wait_for(" repairs")?.contains(" 0 repairs"));
            publisher.wait_for("W2RP without a radio")?;
            let capture = wire.stop()?;
            let between = format!("ip.addr == {ZCU1} && ip.addr == {CCU} && udp && !icmp");
            let faulty = format!("{between} && (!rtps || _ws.malformed)");
            assert_eq!(capture.values(&faulty, "_ws.expert.message")?, [""; 0]);
            kinds.extend(capture.values(&between, "rtps.sm.id")?);
        }
        // INFO_TS, DATA_FRAG and HEARTBEAT_FRAG; a NACK_FRAG for each of two windows.
        assert!(
            ["0x09,0x16,0x13", "0x12", "0x12,0x12"]
                .iter()
                .all(|wanted| kinds.iter().any(|kind| kind == wanted))
        );
        Ok(())
    })
}

#[test]
fn the_cnc_chooses_the_pace_and_what_it_refuses_stays_off_the_channel() -> Result<()> {
    in_a_vehicle(|vehicle| {
        // Its server has the CCU's address, and its cars those of the two zones.
        let parking: Scenario = read_file(&example("valet-parking.toml"))?;
        let up = Up::start(
            vehicle.folder(),
            Some(&Scenario::new(parking.network, Vec::new())),
            &["--discovery", DISCOVERY],
        )?;
        for (topic, talker) in [("View", CCU), ("Direct", ZCU2)] {
            let mut subscriber = takt(vehicle, ZCU1, &format!("sub {topic} --reliable --json"))?;
            let mut publisher = takt(
                vehicle,
                talker,
                &format!("pub {topic} --w2rp --size 20000 --period 500ms --fragment 64 --shaping 1ms"),
            )?;
            let answer = up.api.protected_flow(topic)?.answer.context("no answer")?;
            let radio = answer
                .entry
                .schedule()
                .and_then(|schedule| schedule.statistical.as_ref())
                .context("no bound")?;
            let pace = format!(
                "{} bytes every {}, within 500 ms (it crosses a radio",
                radio.fragment_bytes, radio.shaping_ns
            );
            publisher.wait_for(&pace)?;
            subscriber.wait_for(&pace)?;
            assert_intact(&mut subscriber, 2, 20_000)?;
        }
        let wire = Wire::record(vehicle, "backbone")?;
        let _subscriber = takt(vehicle, ZCU1, "sub Lidar --reliable")?;
        let mut publisher =
            takt(vehicle, CCU, "pub Lidar --w2rp --size 200000 --period 100ms --shaping 100us --count 5")?;
        publisher.wait_for_success()?;
        publisher.wait_for("refused: Lidar-")?;
        assert_eq!(wire.stop()?.values("rtps.sm.id == 0x16", "frame.number")?, [""; 0]);
        Ok(())
    })
}

#[test]
fn both_ends_warn_when_the_link_fails() -> Result<()> {
    in_a_vehicle(|vehicle| {
        let _takt = vehicle.up("")?;
        vehicle.lose(ZCU1, CCU, 90)?;
        let mut subscriber = takt(vehicle, CCU, "sub View --reliable")?;
        let mut publisher = takt(vehicle, ZCU1, "pub View --w2rp --size 40000 --period 200ms")?;
        for end in [&mut subscriber, &mut publisher] {
            end.wait_for(" miss its deadline: ")?;
        }
        Ok(())
    })
}
